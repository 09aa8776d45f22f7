# The settings that Nar et al. (2018) found best on Sentinel-2, with λ taken in rrx's units.
detector: rrx
features: 100
sigma_scale: 0.5
ridge: 1e-4
fit_pixels: all
