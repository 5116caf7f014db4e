"""The eT2QFNN in plain NumPy, equation by equation as the paper gives it, to check the kernel against.

It shares no code with the kernel, keeps the paper's order of parameters, and takes no care over underflow.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Rule:
    omega_lower: np.ndarray  # (1 + I,)
    omega_upper: np.ndarray
    m: np.ndarray  # (I,)
    theta_lower: np.ndarray  # (n_s, I)
    theta_upper: np.ndarray
    P: np.ndarray = None  # (Z, Z)


def sigmoid(z):
    return 1 / (1 + np.exp(-z))


def membership(x, m, theta, beta):
    """Q (I,)."""
    return sigmoid(beta * (np.abs(theta) - np.abs(x - m))).mean(axis=0)


def firing_gradients(x, m, theta, beta):
    """dR/dm (I,) and dR/dtheta (n_s, I), through Psi and Phi."""
    Q, s = membership(x, m, theta, beta), sigmoid(beta * (np.abs(theta) - np.abs(x - m)))
    others = np.array([np.delete(Q, i).prod() for i in range(len(x))])
    Psi, Phi = np.where(x < m, -1, 1) * beta * s * (1 - s), np.sign(theta) * beta * s * (1 - s)
    return others * Psi.mean(axis=0), others * Phi / len(theta)


def gaussian(x, variances):
    return np.exp(-x @ np.linalg.inv(np.diag(variances)) @ x)


class SubModel:
    """One location's single-output network."""

    def __init__(self, settings, n_s, mixture):
        self.settings, self.n_s = settings, n_s
        self.alpha, self.v, self.Sigma = mixture
        self.q_l, self.q_r = settings.q_left, settings.q_right
        self.rules = []

    def firing(self, x):
        """The lower and the upper R (K,)."""
        beta = self.settings.slope
        lower = [membership(x, rule.m, rule.theta_lower, beta).prod() for rule in self.rules]
        upper = [membership(x, rule.m, rule.theta_upper, beta).prod() for rule in self.rules]
        return np.array(lower), np.array(upper)

    def consequents(self, x):
        """The lower and the upper Omega x_e (K,)."""
        x_e = np.append(1, x)
        return np.array([[rule.omega_lower @ x_e, rule.omega_upper @ x_e] for rule in self.rules]).T

    def endpoints(self, x):
        (R_lower, R_upper), (f_lower, f_upper) = self.firing(x), self.consequents(x)
        total = (R_lower + R_upper).sum()
        y_l = ((1 - self.q_l) * R_lower @ f_lower + self.q_l * R_upper @ f_lower) / total
        y_r = ((1 - self.q_r) * R_lower @ f_upper + self.q_r * R_upper @ f_upper) / total
        return y_l, y_r

    def output(self, x):
        return sum(self.endpoints(x))

    def winner(self, x):
        return int(np.mean(self.firing(x), axis=0).argmax())

    def new_rule(self, x, sigma, omega_lower, omega_upper):
        r = np.arange(1, self.n_s + 1)[:, None]
        theta = r * np.maximum(sigma, self.settings.min_width) / ((self.n_s + 1) / 2)
        return Rule(omega_lower.copy(), omega_upper.copy(), x.copy(), self.settings.footprint * theta, theta)

    def significance(self, rule):
        def term(omega, theta):
            variances = (theta.min(axis=0) * (self.n_s + 1) / 2) ** 2
            N = [gaussian(rule.m - v, variances / 2 + Sigma) for v, Sigma in zip(self.v, self.Sigma, strict=True)]
            volume = np.pi ** (len(rule.m) / 2) * np.linalg.det(np.diag(variances)) ** 0.5
            return np.linalg.norm(omega) * (volume * (N @ self.alpha)) ** 0.5

        lower, upper = term(rule.omega_lower, rule.theta_lower), term(rule.omega_upper, rule.theta_upper)
        return sum(abs(abs(q) * upper + (1 - abs(q)) * lower) for q in (self.q_l, self.q_r))

    def parameters(self, j):
        rule = self.rules[j]
        parts = rule.omega_lower, rule.omega_upper, self.q_l, self.q_r, rule.m, rule.theta_lower, rule.theta_upper
        return np.concatenate([np.ravel(part) for part in parts])

    def set_parameters(self, j, vector):
        rule, inputs = self.rules[j], len(self.rules[j].m)
        parts = np.split(vector.copy(), np.cumsum([1 + inputs, 1 + inputs, 2, inputs]))
        rule.omega_lower, rule.omega_upper, (self.q_l, self.q_r), rule.m, thetas = parts
        rule.theta_lower, rule.theta_upper = thetas.reshape(2, self.n_s, inputs)

    def jacobian(self, j, x):
        rule, x_e, q_l, q_r = self.rules[j], np.append(1, x), self.q_l, self.q_r
        (R_lower, R_upper), (f_lower, f_upper) = self.firing(x), self.consequents(x)
        total, y = (R_lower + R_upper).sum(), self.output(x)
        dy_dR_lower = ((1 - q_l) * f_lower[j] + (1 - q_r) * f_upper[j] - y) / total
        dy_dR_upper = (q_l * f_lower[j] + q_r * f_upper[j] - y) / total
        dR_lower_dm, dR_lower_dtheta = firing_gradients(x, rule.m, rule.theta_lower, self.settings.slope)
        dR_upper_dm, dR_upper_dtheta = firing_gradients(x, rule.m, rule.theta_upper, self.settings.slope)
        parts = (
            ((1 - q_l) * R_lower[j] + q_l * R_upper[j]) / total * x_e,
            ((1 - q_r) * R_lower[j] + q_r * R_upper[j]) / total * x_e,
            (R_upper - R_lower) @ f_lower / total,
            (R_upper - R_lower) @ f_upper / total,
            dy_dR_lower * dR_lower_dm + dy_dR_upper * dR_upper_dm,
            dy_dR_lower * dR_lower_dtheta,
            dy_dR_upper * dR_upper_dtheta,
        )
        return np.concatenate([np.ravel(part) for part in parts])

    def learn(self, x, t):
        """Algorithm 1."""
        settings = self.settings
        if not self.rules:
            ones = np.ones(1 + len(x))
            sigma = np.sqrt(self.alpha @ self.Sigma)
            self.add(self.new_rule(x, sigma, settings.lower_consequent * ones, settings.upper_consequent * ones))
            return
        j_w = self.winner(x)
        winner = self.rules[j_w]
        hypothetical = self.new_rule(x, np.abs(x - self.alpha @ self.v), winner.omega_lower, winner.omega_upper)
        threshold = settings.vigilance * sum(map(self.significance, self.rules))
        if len(self.rules) < settings.max_rules and self.significance(hypothetical) >= threshold:
            self.add(hypothetical)
        else:
            self.adjust(j_w, x, t)

    def add(self, rule):
        self.rules.append(rule)
        K = len(self.rules)
        rule.P = self.settings.initial_covariance * np.eye(len(self.parameters(-1)))
        for other in self.rules[:-1]:
            other.P *= (K**2 + 1) / K**2

    def adjust(self, j, x, t):
        settings, rule = self.settings, self.rules[j]
        H = self.jacobian(j, x)
        G = rule.P @ H / (settings.learning_rate + H @ rule.P @ H)
        rule.P = (np.eye(len(H)) - np.outer(G, H)) @ rule.P
        self.set_parameters(j, self.parameters(j) + G * (t - self.output(x)))

        # The rest is not in the paper.
        rule.P += np.diag(settings.process_noise * (rule.P.diagonal() < settings.initial_covariance))
        if len(H) > settings.full_covariance:
            group = np.concatenate([np.full(2 * len(x) + 4, -1), np.tile(np.arange(len(x)), 1 + 2 * self.n_s)])
            rule.P *= group[:, None] == group
        self.q_l = np.clip(self.q_l, 0, 1 - settings.min_gap)
        self.q_r = np.clip(self.q_r, self.q_l + settings.min_gap, 1)
        rule.theta_lower = np.maximum(rule.theta_lower, settings.min_gap)
        rule.theta_upper = np.maximum(rule.theta_upper, rule.theta_lower + settings.min_gap)
