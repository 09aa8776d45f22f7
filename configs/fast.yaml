# A first look at a large scene: linear RX, at a fixed false-alarm rate.
# Real backgrounds have longer tails than a Gaussian, so expect more alarms than this rate.
detector: rx
pfa: 1e-9
