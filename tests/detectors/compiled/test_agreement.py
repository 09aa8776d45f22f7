"""Each compiled loop against NumPy, for every instruction set that this processor has."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rrx_cli import score_array
from rrx_cli.detectors import kernel
from rrx_cli.detectors.local_rx import LocalRX
from rrx_cli.detectors.quadratic import inverse_factor
from rrx_cli.detectors.rx import RX
from rrx_cli.engine.chunks import Conversion, float_chunks, moments_about
from rrx_cli.engine.sampling import NO_CUTOFF, lowest_keys
from rrx_cli.geo.grid import Window
from tests.support import make_cube

allclose = np.testing.assert_allclose
AGREEMENT = 1e-4
few = settings(max_examples=25)
seeds = st.integers(0, 2**32)
band_counts = st.integers(1, 40) | st.integers(1, 2048)
pixel_counts = st.integers(1, 150)
LAYOUTS = {
    "band by band": lambda cube: cube,
    "line by line": lambda cube: cube.transpose(1, 0, 2).copy().transpose(1, 0, 2),
    "pixel by pixel": lambda cube: cube.transpose(1, 2, 0).copy().transpose(2, 0, 1),
    "column by column": np.asfortranarray,
    "backwards": lambda cube: cube[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    "with gaps": lambda cube: cube.repeat(2, axis=2)[:, :, ::2],
}


@st.composite
def stored_blocks(draw, bands=band_counts):
    """16-bit values at either end of their range or all over it, and the pixels to take."""
    rng, dtype = np.random.default_rng(draw(seeds)), draw(st.sampled_from(["i2", "u2"]))
    count = draw(bands)
    sides = st.integers(1, 75 if count < 50 else 9)
    shape, limits = (count, draw(sides), draw(sides)), np.iinfo(dtype)
    span = draw(st.sampled_from([1, 900, 9000, 32_767, 65_535]))
    low = draw(st.sampled_from([limits.min, limits.max - span]))
    steps = (
        rng.integers(0, 2, shape) * span if draw(st.booleans()) else rng.integers(0, span, shape)
    )
    chosen = rng.random(shape[1:]) < 0.7
    chosen[0, 0] = True
    layout = LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))]
    return layout((low + steps).astype(dtype)), chosen if draw(st.booleans()) else None


def random_pixels(bands, count, seed, order="C"):
    return np.random.default_rng(seed).standard_normal((bands, count)).astype("f4", order)


@few
@given(stored_blocks(), st.sampled_from([1, 1e-4, -3e20]))
def test_conversion_is_the_same_to_the_last_bit(paths, block, gain):
    data, chosen = block
    convert = Conversion(data[:, 0, 0] + 0.3, np.full(len(data), gain))

    def converted():
        return np.hstack([chunk.copy() for chunk in float_chunks(data, chosen, convert, "f4")])

    np.testing.assert_array_equal(*paths.both(converted, "convert"))


@given(stored_blocks(st.integers(1, 230)))
@example((np.arange(2048 * 15, dtype="u2").reshape(2048, 3, 5), None))
@example((np.array([[[0] + [32_767] * 4500], [[0] + [-32_767] * 4500]], "i2"), None))
@example((np.array([[[0, -32_768, -32_768, 5]]], "i2"), None))
def test_moments_are_the_same_to_the_last_bit(paths, block):
    data, chosen = block
    first = data[:, 0, 0]
    fits = np.abs(data - first[:, None, None].astype(int)).max() < 2**15
    loop = "add_products" if fits else None
    got, expected = paths.both(lambda: moments_about(first, data, chosen), loop)
    assert got.count == expected.count
    assert np.array_equal(got.mean, expected.mean)
    assert np.array_equal(got.scatter, expected.scatter)


@few
@given(band_counts, pixel_counts, st.sampled_from([1, 1e-14, 1e14]), st.sampled_from("CF"), seeds)
@example(2048, 49, 1, "C", 0)
def test_rx_scores_agree(paths, bands, count, units, order, seed):
    factor = np.tril(random_pixels(bands, bands, seed + 1)) / np.float32(units)
    model = {"factor": factor, "offset": random_pixels(1, bands, seed + 2)[0]}
    pixels = random_pixels(bands, count, seed, order) * np.float32(units)
    allclose(*paths.both(lambda: RX().score(model, pixels), "squared_norms"), AGREEMENT, 1e-9)


@few
@given(stored_blocks(), st.sampled_from([1, 1e-4]), seeds)
@example((np.arange(2048 * 15, dtype="u2").reshape(2048, 3, 5), None), 1, 0)
@example((np.arange(-7000, 7007, dtype="i2").reshape(3, 7, 667), None), 1, 0)
def test_rx_scores_of_stored_values_follow_the_formula(paths, block, gain, seed):
    data, bands = block[0], len(block[0])
    factor, offset = np.tril(random_pixels(bands, bands, seed)), random_pixels(1, bands, seed)[0]
    shift, gains = data[:, 0, 0] + 0.5, np.full(bands, gain)
    with paths.loops():
        got = RX().score_stored({"factor": factor, "offset": offset}, data, shift, gains)
    white = factor.astype(float) @ ((data.reshape(bands, -1) - shift[:, None]) * gain)
    expected = np.square(white - offset[:, None]).sum(axis=0)
    allclose(got, expected, AGREEMENT, 1e-7 * expected.max())


@few
@given(band_counts, st.integers(1, 130), pixel_counts, st.sampled_from("CF"), seeds)
@example(2048, 100, 1025, "C", 0)
@example(1, 2000, 3, "C", 0)
def test_features_and_their_projections_agree(paths, bands, features, count, order, seed):
    frequencies = kernel.random_frequencies(features, bands, np.sqrt(2 * bands), seed)
    pixels = random_pixels(bands, count, seed + 1, order)
    weights = random_pixels(1 + seed % 9, 2 * features, seed + 2) / np.sqrt(features)

    def all_features():
        return np.hstack([chunk.copy() for _, chunk in kernel.feature_chunks(frequencies, pixels)])

    def projections():
        return kernel.feature_projections(frequencies, weights, pixels)

    allclose(*paths.both(all_features, "features"), 0, AGREEMENT / 10)
    allclose(*paths.both(projections, "feature_projections"), 0, AGREEMENT)


def test_sines_and_cosines_are_accurate_to_the_largest_phase(paths):
    quarter_turns = np.arange(-1300, 1300) * np.pi / 4
    phases = np.r_[np.linspace(-1024, 1024, 100_001), quarter_turns, 1e-40, -0.0].astype("f4")
    with paths.loops() as done:
        got = kernel.feature_projections(np.ones((1, 1), "f4"), np.eye(2), phases[None])
    assert done == ["feature_projections"]
    allclose(got, [np.cos(phases, dtype=float), np.sin(phases, dtype=float)], 0, 1.2e-7)


@few
@given(
    band_counts,
    st.integers(1, 130),
    st.sampled_from([1e-13, 1, 1e13]),
    st.sampled_from([1, 5, 30, 100, 300, 1e4, 1e9, 1e20]),
    seeds,
)
@example(2048, 2, 1, 10, 0)
@example(151, 1, 1, 300, 3)
def test_rrx_scores_agree_however_far_out_a_pixel_lies(paths, bands, features, units, far, seed):
    frequencies = kernel.random_frequencies(features, bands, units * np.sqrt(2 * bands), seed)
    pixels = random_pixels(bands, 301, seed + 1) * np.float32(units)
    products = kernel.feature_products(frequencies, pixels) / (301 * features)
    factor = (inverse_factor(products, 1e-5) / np.sqrt(features)).astype("f4")
    pixels[:, ::7] *= np.float32(far)
    loop = "feature_norms" if far == 1 else None
    scores = paths.both(lambda: kernel.feature_norms(frequencies, factor, pixels), loop)
    allclose(*scores, AGREEMENT)


@pytest.mark.parametrize("ridge", [1e-10, 1e-8, 1e-7, 1e-6, 1e6])
def test_rrx_scores_agree_at_any_ridge(paths, ridge):
    frequencies, pixels = kernel.random_frequencies(100, 2, 2, 0), random_pixels(2, 3000, 1)
    products = kernel.feature_products(frequencies, pixels) / (3000 * 100)
    factor = (inverse_factor(products, ridge) / 10).astype("f4")
    allclose(*paths.both(lambda: kernel.feature_norms(frequencies, factor, pixels)), AGREEMENT)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38])
@np.errstate(all="ignore")
def test_a_value_without_a_score_has_none_on_either_path(paths, value):
    pixels, identity = random_pixels(4, 60, 0), np.eye(4, dtype="f4")
    pixels[1, 50] = value
    for score in (
        lambda: RX().score({"factor": identity, "offset": np.zeros(4, "f4")}, pixels),
        lambda: kernel.feature_norms(9 * identity[:2], identity, pixels),
    ):
        for scores in paths.both(score):
            assert np.flatnonzero(~np.isfinite(scores)).tolist() == [50]


@few
@given(
    st.integers(1, 20),
    st.tuples(st.integers(1, 45), st.integers(1, 45)),
    st.sampled_from([(1, 9), (3, 11), (5, 21), (9, 11)]),
    st.sampled_from([0, 0.3, 0.97]),
    st.sampled_from([1, 1e3]),
    seeds,
)
@example(120, (3, 9), (5, 21), 0, 1, 0)
@example(2, (2, 3), (1, 101), 0.3, 1e3, 0)
@example(1, (41, 41), (1, 3), 0.3, 1, 0)
def test_local_rx_scores_agree(paths, bands, shape, window, nodata, brightest, seed):
    rng, detector = np.random.default_rng(seed), LocalRX(window=window)
    image = rng.standard_normal((bands, *(side + window[1] - 1 for side in shape)))
    image[:, rng.integers(image.shape[1]), rng.integers(image.shape[2])] *= brightest
    image[:, rng.random(image.shape[1:]) < nodata] = np.nan
    model = {"mean": np.zeros(bands), "whitener": np.eye(bands)}
    allclose(*paths.both(lambda: detector.score(model, image), "local_scores"), AGREEMENT, 1e-12)


def splitmix(value):
    value %= 2**64
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


@few
@given(
    st.builds(Window, *[st.integers(0, 200_000)] * 2, st.integers(1, 5), st.integers(1, 150)),
    st.integers(0, NO_CUTOFF) | st.integers(NO_CUTOFF - 300_000, NO_CUTOFF),
    st.sampled_from([0, NO_CUTOFF // 50, NO_CUTOFF // 3 * 2, NO_CUTOFF]),
)
def test_sampling_keys_follow_the_formula(paths, window, salt, cutoff):
    valid = np.random.default_rng(salt).random((window.height, window.width)) < 0.8
    keys = [
        splitmix(((window.row + row) << 32) + window.col + col + salt)
        for row, col in np.ndindex(valid.shape)
    ]
    expected = [(n, key) for n, key in enumerate(keys) if key <= cutoff and valid.flat[n]]
    for positions, got in paths.both(lambda: lowest_keys(window, valid, salt, cutoff), "low_keys"):
        assert list(zip(positions.tolist(), got.tolist(), strict=True)) == expected


def test_a_very_bright_target_does_not_spoil_its_own_background(paths):
    image = np.random.default_rng(0).standard_normal((3, 21, 21))
    ring = np.ones((21, 21), bool)
    ring[8:13, 8:13], image[:, 10, 10] = False, 1e9
    step = image[:, 10, 10] - image[:, ring].mean(axis=1)
    expected = step @ np.linalg.solve(np.cov(image[:, ring]), step)
    model = {"mean": np.zeros(3), "whitener": np.eye(3)}
    allclose(paths.both(lambda: LocalRX().score(model, image), "local_scores"), expected, 1e-9)


@pytest.mark.parametrize(
    ("detector", "bands"),
    [(detector, bands) for detector in ("rx", "rrx", "local-rx") for bands in (1, 13, 201)],
)
def test_whole_runs_agree(paths, detector, bands):
    cube = make_cube(bands, 29, 37)
    cube[:, 4:9, 30:] = 0
    cube[:, 20, 20] = 30_000
    got, expected = paths.both(lambda: score_array(cube, band_axis=0, detector=detector))
    allclose(got, expected, AGREEMENT, 1e-9)
