# Burns, spills and blooms, which are large enough to become part of their own background.
detector: rx # a kernel detector takes any large, uniform area for normal
censor: 0.1 # several times the share of the scene that they may cover
percentile: 99
objects: true
min_area: 20
