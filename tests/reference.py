"""The plain float64 formulas, on (bands, pixels). They share no code with the product."""

import numpy as np
from scipy.spatial.distance import cdist


def rx(pixels, background=None):
    background = pixels if background is None else background
    centred = pixels - background.mean(axis=1, keepdims=True)
    return (np.linalg.pinv(np.atleast_2d(np.cov(background)), 1e-13) @ centred * centred).sum(0)


def rx_image(cube, valid=None):
    valid = np.ones(cube.shape[1:], bool) if valid is None else valid
    scores = np.full(valid.shape, np.nan)
    scores[valid] = rx(cube[:, valid].astype(float))
    return scores


def kernel(left, right, sigma):
    return np.exp(-cdist(left.T, right.T, "sqeuclidean") / (2 * sigma**2))


def quadratic(matrix, columns):
    return (np.linalg.solve(matrix, columns) * columns).sum(axis=0)


def krx(pixels, sigma, ridge):
    gram, count = kernel(pixels, pixels, sigma), pixels.shape[1]
    return (1 - quadratic(gram + count * ridge * np.eye(count), gram)) / ridge


def krx_paper(pixels, sigma, ridge):
    gram = kernel(pixels, pixels, sigma)
    return quadratic(gram @ gram + ridge * np.eye(len(gram)), gram)


def on_features(features, ridge):
    second_moment = features @ features.T / features.shape[1]
    return quadratic(second_moment + ridge * np.eye(len(features)), features)


def rrx(pixels, frequencies, ridge):
    phases = frequencies @ pixels
    return on_features(np.vstack([np.cos(phases), np.sin(phases)]) / len(phases) ** 0.5, ridge)


def nrx(pixels, landmarks, sigma, ridge):
    values, vectors = np.linalg.eigh(kernel(landmarks, landmarks, sigma))
    features = vectors / np.sqrt(values) @ vectors.T @ kernel(landmarks, pixels, sigma)
    return on_features(features, ridge) + (1 - (features**2).sum(axis=0)) / ridge


def local_rx_at(cube, valid, row, col, inner, outer):
    rows, cols = np.indices(valid.shape)
    distance = np.maximum(np.abs(rows - row), np.abs(cols - col))
    ring = valid & (distance > inner // 2) & (distance <= outer // 2)
    return rx(cube[:, row, col, None].astype(float), cube[:, ring].astype(float))[0]


def compact(scores, length):
    from scipy.ndimage import grey_opening

    eye = np.eye(length, dtype=bool)
    lines = np.ones((1, length), bool), np.ones((length, 1), bool), eye, eye[::-1]
    padded = np.pad(scores, length, "symmetric")
    opened = np.max([grey_opening(padded, footprint=line) for line in lines], axis=0)
    return (padded / opened)[length:-length, length:-length]
