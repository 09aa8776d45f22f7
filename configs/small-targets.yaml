# Vehicles, boats and aircraft: things of a few pixels, among roads, shores and field edges.
target_size: 15 # longer than any target, in pixels
refine: true # turn this off if the targets are single pixels
objects: true
