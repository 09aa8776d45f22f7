# For `rrx batch` on a drop folder: speak up only when something is new, and has lasted.
since: previous # compare each scene with the dates before it
confirm: 2 # it must be there on two dates, which drops ships and clouds that the mask missed
threshold: auto
min_area: 4 # pixels
objects: true
