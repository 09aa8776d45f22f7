"""The four detectors of --like, against their float64 formulas and Spectral Python."""

import numpy as np
import pytest
import spectral
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from rrx_cli import RrxError, score_array
from tests.support import make_cube


@pytest.fixture
def image():
    return np.moveaxis(make_cube(), 0, -1)


def whitened(image, target, ridge=1e-3):
    pixels = image.reshape(-1, image.shape[-1]).astype(float)
    mean, covariance = pixels.mean(axis=0), np.atleast_2d(np.cov(pixels.T))
    precision = np.linalg.inv(
        covariance + ridge * covariance.trace() / len(mean) * np.eye(len(mean))
    )
    u, s = pixels - mean, target - mean
    return u @ precision @ s, s @ precision @ s, np.einsum("ij,jk,ik->i", u, precision, u)


@settings(max_examples=15)
@given(st.integers(1, 70), st.integers(0, 99), st.sampled_from([1e-20, 1e-4, 1.0, 1e20]))
def test_mf_ace_and_sam_are_their_formulas(bands, seed, unit):
    image = np.moveaxis(make_cube(bands, 17, 23, seed), 0, -1) * unit
    target = np.random.default_rng(seed).uniform(3500, 5000, bands) * unit
    along, full, distance = whitened(image, target)
    pixels = image.reshape(-1, bands)
    expected = {
        "mf": along / full,
        "ace": np.sign(along) * along**2 / (full * distance),
        "sam": pixels @ target / np.linalg.norm(pixels, axis=1) / np.linalg.norm(target),
    }
    for name, scores in expected.items():
        got = score_array(image, like=target, detector=name)
        np.testing.assert_allclose(got.ravel(), scores, atol=1e-4, err_msg=name)


def test_they_equal_spectral_python_at_a_tiny_ridge(image):
    target, cube = image[3, 4] + 300.0, image.astype(float)
    got = score_array(image, like=target, ridge=1e-10)
    np.testing.assert_allclose(got, spectral.matched_filter(cube, target), atol=1e-5)
    got = score_array(image, like=target, ridge=1e-10, detector="ace")
    np.testing.assert_allclose(np.abs(got), spectral.ace(cube, target), atol=1e-5)
    angles = spectral.spectral_angles(cube, target[None])[..., 0]
    np.testing.assert_allclose(score_array(image, like=target, detector="sam"), np.cos(angles))


def test_rmf_is_the_matched_filter_on_the_features(image):
    examples, sigma, count = image[5, :4] + 200.0, 600.0, 30
    frequencies = np.random.default_rng(0).standard_normal((count, 6)) / sigma

    def features(pixels):
        phases = pixels @ frequencies.T
        return np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(count)

    z, mean = features(image.reshape(-1, 6)), features(examples).mean(axis=0)
    weights = np.linalg.solve(z.T @ z / len(z) + 1e-3 * np.eye(2 * count), mean)
    options = {"sigma": sigma, "features": count, "ridge": 1e-3}
    got = score_array(image, like=examples, detector="rmf", **options)
    np.testing.assert_allclose(got.ravel(), z @ weights / (mean @ weights), atol=1e-3)


@pytest.mark.parametrize("detector", ["mf", "ace", "sam", "rmf"])
def test_a_pixel_gets_the_highest_score_of_several_targets(image, detector):
    targets = {"a": image[0, 0] + 400.0, "b": image[1, 1] * np.linspace(0.8, 1.2, 6)}
    each = [score_array(image, like=one, detector=detector) for one in targets.values()]
    both = score_array(image, like=targets, detector=detector)
    np.testing.assert_allclose(both, np.maximum(*each), atol=1e-4)


def test_examples_of_one_target_count_by_their_mean(image):
    examples = image[2, :5] + 300.0
    expected = score_array(image, like=examples.mean(axis=0))
    np.testing.assert_allclose(score_array(image, like=examples), expected, atol=1e-5)


def test_censoring_takes_a_common_target_out_of_the_background(image):
    target = np.array([4000.0, 2000, 4000, 2000, 4000, 2000])
    image = image.astype(float)
    image[:6] += target - 3000
    assert np.median(score_array(image, like=target)[6:]) < -0.1
    assert abs(np.median(score_array(image, like=target, censor=0.2)[6:])) < 0.02


def test_smoothing_is_a_mean_in_which_nodata_counts_as_zero():
    image = np.random.default_rng(0).normal(5, 1, (260, 515, 3))
    image[100:104, 510:] = np.nan
    plain = score_array(image, like=[9, 5, 1])
    expected = ndimage.uniform_filter(np.nan_to_num(plain), 5, mode="constant")
    expected[np.isnan(plain)] = np.nan
    np.testing.assert_allclose(score_array(image, like=[9, 5, 1], smooth=5), expected, atol=1e-5)


def test_the_mean_spectrum_is_no_target(image):
    with pytest.raises(RrxError, match="mean spectrum"):
        score_array(image, like=image.mean(axis=(0, 1)))


def test_zeros_have_no_angle(image):
    with pytest.raises(RrxError, match="no direction"):
        score_array(image, like=np.zeros(6), detector="sam")
