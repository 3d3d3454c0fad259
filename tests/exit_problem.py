"""Gobet and Menozzi's problem in a ball, as Giles's 2015 slides give it. Its solution is x y z."""

import math

import riskmlmc as rm

START = 0.56, 0.52, 0.33


def drift(t, x):
    return x[1], x[2], x[0]


def diffusion(t, x):
    a, b, c = math.sqrt(1 + abs(x[2])), math.sqrt(1 + abs(x[0])), math.sqrt(1 + abs(x[1]))
    return (a, 0, 0), (b / 2, b * math.sqrt(0.75), 0), (0, c / 2, c * math.sqrt(0.75))


def ball(t, x):
    return 2 - math.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)


def solution(t, x):
    return x[0] * x[1] * x[2]


def source(t, x):
    """Minus the generator of the solution."""
    (a, _, _), (b, c, _), (_, d, _) = diffusion(t, x)
    by_drift = x[1] * x[1] * x[2] + x[2] * x[0] * x[2] + x[0] * x[0] * x[1]
    return -(by_drift + a * b * x[2] + c * d * x[0])


def in_the_ball(**options):
    return rm.FeynmanKac(rm.SDE(drift, diffusion, START), ball, 1, source, solution, **options)
