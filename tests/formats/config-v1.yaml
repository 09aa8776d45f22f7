# From `rrx tune`. Mean AUC on the validation patches: 0.4924, against 0.4318 at the defaults.
detector: "rrx"
ridge: 0.1
sigma_scale: 0.1
features: 8
