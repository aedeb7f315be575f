"""The rivals as they are described, in float64 and with every fit solved afresh."""

import numpy as np


def fit(columns, received):
    return np.linalg.lstsq(columns, received)[0]


def block(channel, devices, patterns):
    return np.hstack([channel[:, k * patterns : (k + 1) * patterns] for k in devices])


def nearest(modulation, value):
    return int(np.argmin(np.abs(value - modulation.points)))


def pursue(channel, received, patterns, steps, least_fall):
    subspace = np.linalg.svd(received, full_matrices=False)[0]
    devices, projector = [], np.eye(len(channel))
    for _ in range(steps):
        parts = np.split(projector @ channel, channel.shape[1] // patterns, axis=1)
        scores = [
            0 if k in devices else np.linalg.norm(subspace.conj().T @ part) / np.linalg.norm(part)
            for k, part in enumerate(parts)
        ]
        more = [*devices, int(np.argmax(scores))]
        chosen = block(channel, more, patterns)
        after = np.eye(len(channel)) - chosen @ np.linalg.pinv(chosen)
        if np.linalg.norm(projector @ received) ** 2 - np.linalg.norm(after @ received) ** 2 < least_fall:
            break
        devices, projector = more, after
    return sorted(devices)


def strongest(channel, received, modulation, devices):
    entries = fit(block(channel, devices, modulation.patterns), received)
    labels = np.zeros((len(devices), received.shape[1]), int)
    for row, slot in np.ndindex(labels.shape):
        values = entries[row * modulation.patterns : (row + 1) * modulation.patterns, slot]
        pattern = np.argmax(np.abs(values))
        labels[row, slot] = pattern * modulation.order + nearest(modulation, values[pattern])
    return labels


def tlsscs(channel, sent):
    patterns, slots = sent.modulation.patterns, sent.received.shape[1]
    least_fall = 4 * patterns * slots * sent.noise_variance / 2
    devices = pursue(channel, sent.received, patterns, len(sent.active) + 1, least_fall)
    return devices, strongest(channel, sent.received, sent.modulation, devices)


def pia_msmp(channel, sent):
    modulation = sent.modulation
    devices = pursue(channel, sent.received, modulation.patterns, len(sent.active), 0)
    labels = strongest(channel, sent.received, modulation, devices)
    chosen = block(channel, devices, modulation.patterns)
    for _, row in np.ndindex(3, len(devices)):
        distances = []
        for label in range(modulation.labels):
            labels[row] = label
            distances.append(np.linalg.norm(sent.received - chosen @ modulation.to_signal(labels), axis=0))
        labels[row] = np.argmin(distances, axis=0)
    return devices, labels


def one_each(values, devices, patterns):
    """The column of the largest value among each device's."""
    return [k * patterns + int(np.argmax(np.abs(values[k * patterns : (k + 1) * patterns]))) for k in devices]


def fit_on(channel, columns, received):
    values = np.zeros(channel.shape[1], complex)
    values[columns] = fit(channel[:, columns], received)
    return values


def stromp(channel, sent):
    patterns, devices, residual = sent.modulation.patterns, [], sent.received
    least_fall = 1.5 * np.sqrt(np.mean(np.abs(channel) ** 2))
    while True:
        matches = np.sum(np.abs(channel.conj().T @ residual).reshape(sent.devices, -1) ** 2, axis=1)
        more = sorted({*devices, int(np.argmax(matches))})
        every = list(sent.modulation.columns_of(np.array(more)))
        supports = [one_each(fit_on(channel, every, y), more, patterns) for y in sent.received.T]
        fits = [fit_on(channel, support, y) for support, y in zip(supports, sent.received.T, strict=True)]
        after = sent.received - channel @ np.transpose(fits)
        if np.linalg.norm(residual) - np.linalg.norm(after) < least_fall:
            return devices
        devices, residual = more, after


def stromp_sic_ssp(channel, sent):
    modulation, devices = sent.modulation, stromp(channel, sent)
    labels = np.zeros((len(devices), sent.received.shape[1]), int)
    for slot, y in enumerate(sent.received.T):
        left = list(devices)
        while left:
            support, residual = [], y
            for _ in range(10):
                merged = sorted({*support, *one_each(channel.conj().T @ residual, left, modulation.patterns)})
                support = one_each(fit_on(channel, merged, y), left, modulation.patterns)
                values = fit_on(channel, support, y)
                residual = y - channel @ values
            column = int(np.argmax(np.abs(values)))
            device, pattern = divmod(column, modulation.patterns)
            point = nearest(modulation, values[column])
            labels[devices.index(device), slot] = pattern * modulation.order + point
            y = y - channel[:, column] * modulation.points[point]
            left.remove(device)
    return devices, labels


def amp(channel, sent):
    """Each slot's Ka likeliest devices, J x Ka."""
    y, points, noise = sent.received, sent.modulation.points, sent.noise_variance
    share, powers = len(sent.active) / sent.devices, np.abs(channel) ** 2
    x = np.zeros((channel.shape[1], y.shape[1]), complex)
    v, weighted = np.full(x.shape, share), np.zeros(y.shape)
    for _ in range(15):
        spread = powers @ v
        weighted = (y - channel @ x + spread * weighted) / (noise + spread)
        phi = 1 / (powers.T @ (1 / (noise + spread)))
        r = x + phi * (channel.conj().T @ weighted)
        ratios = np.exp((np.abs(r[..., None]) ** 2 - np.abs(r[..., None] - points) ** 2) / phi[..., None])
        odds = ratios * share / len(points) / (1 - share)
        posterior = odds / (1 + odds.sum(axis=-1, keepdims=True))
        x = posterior @ points
        v = posterior @ np.abs(points) ** 2 - np.abs(x) ** 2
    likelihoods = ratios.sum(axis=-1).reshape(sent.devices, -1, y.shape[1]).sum(axis=1)
    return np.sort(np.argsort(-likelihoods, axis=0)[: len(sent.active)].T)
