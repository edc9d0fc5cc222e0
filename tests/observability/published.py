"""Published models that are not bundled, typed as their papers print them."""

from sympy import Min, Piecewise, Rational, exp

from symneuro import Event, Flow, symbols

V, m, h, n, a, b, c, s, q, w, x, y, Ca, I = symbols("V m h n a b c s q w x y Ca I")


def chay():
    """Chay (1985). Time is in s."""
    g_I, g_KV, g_KC, g_L, k_C, rho = symbols("g_I g_KV g_KC g_L k_C rho")
    am, bm = 0.1 * (25 + V) / (1 - exp(-0.1 * V - 2.5)), 4 * exp(-(V + 50) / 18)
    ah, bh = 0.07 * exp(-0.05 * V - 2.5), 1 / (1 + exp(-0.1 * V - 2))
    an, bn = 0.01 * (20 + V) / (1 - exp(-0.1 * V - 2)), 0.125 * exp(-(V + 30) / 80)
    opened = (am / (am + bm)) ** 3 * ah / (ah + bh)
    return Flow(
        "chay",
        equations={
            V: g_I * opened * (100 - V) + (g_KV * n**4 + g_KC * Ca / (1 + Ca)) * (-75 - V) + g_L * (-40 - V),
            n: (an / (an + bn) - n) * 230 * (an + bn),
            Ca: rho * (opened * (100 - V) - k_C * Ca),
        },
        initial={V: -50, n: 0.1, Ca: 0.48},
        parameters={g_I: 1800, g_KV: 1700, g_KC: 11.5, g_L: 7, k_C: 3.3 / 18, rho: 0.27},
    )


def wang_buzsaki():
    """Wang and Buzsaki (1996)."""
    am, bm = -0.1 * (V + 35) / (exp(-0.1 * (V + 35)) - 1), 4 * exp(-(V + 60) / 18)
    ah, bh = 0.07 * exp(-(V + 58) / 20), 1 / (exp(-0.1 * (V + 28)) + 1)
    an, bn = -0.01 * (V + 34) / (exp(-0.1 * (V + 34)) - 1), 0.125 * exp(-(V + 44) / 80)
    return Flow(
        "wang_buzsaki",
        equations={
            V: -35 * (am / (am + bm)) ** 3 * h * (V - 55) - 9 * n**4 * (V + 90) - 0.1 * (V + 65) + I,
            h: 5 * (ah * (1 - h) - bh * h),
            n: 5 * (an * (1 - n) - bn * n),
        },
        initial={V: -64, h: 0.78, n: 0.09},
        parameters={I: 1},
    )


def adaptive_exponential():
    """Brette and Gerstner (2005)."""
    return Flow(
        "adaptive_exponential",
        equations={
            V: (-30 * (V + 70.6) + 60 * exp((V + 50.4) / 2) - w + I) / 281,
            w: (4 * (V + 70.6) - w) / 144,
        },
        events={"spike": Event(when=V > 20, reset={V: -70.6, w: w + 80.5})},
        initial={V: -70.6, w: 0},
        parameters={I: 1000},
    )


def connor_stevens():
    """As in Dayan and Abbott (2001), chapter 6."""
    am, bm = 0.38 * (V + 29.7) / (1 - exp(-0.1 * (V + 29.7))), 15.2 * exp(-0.0556 * (V + 54.7))
    ah, bh = 0.266 * exp(-0.05 * (V + 48)), 3.8 / (1 + exp(-0.1 * (V + 18)))
    an, bn = 0.02 * (V + 45.7) / (1 - exp(-0.1 * (V + 45.7))), 0.25 * exp(-0.0125 * (V + 55.7))
    a_limit = (0.0761 * exp(0.0314 * (V + 94.22)) / (1 + exp(0.0346 * (V + 1.17)))) ** Rational(1, 3)
    b_limit = (1 / (1 + exp(0.0688 * (V + 53.3)))) ** 4
    outward = 0.3 * (V + 17) + 20 * n**4 * (V + 72) + 47.7 * a**3 * b * (V + 75)
    return Flow(
        "connor_stevens",
        equations={
            V: I - 120 * m**3 * h * (V - 55) - outward,
            m: am * (1 - m) - bm * m,
            h: ah * (1 - h) - bh * h,
            n: an * (1 - n) - bn * n,
            a: (a_limit - a) / (0.3632 + 1.158 / (1 + exp(0.0497 * (V + 55.96)))),
            b: (b_limit - b) / (1.24 + 2.678 / (1 + exp(0.0624 * (V + 50)))),
        },
        initial={V: -68, m: 0.01, h: 0.966, n: 0.156, a: 0.54, b: 0.289},
        parameters={I: 12},
    )


def pinsky_rinzel():
    """Pinsky and Rinzel (1994), with rest at 0 mV. y is the dendrite's voltage."""
    am, bm = 0.32 * (13.1 - V) / (exp((13.1 - V) / 4) - 1), 0.28 * (V - 40.1) / (exp((V - 40.1) / 5) - 1)
    an, bn = 0.016 * (35.1 - V) / (exp((35.1 - V) / 5) - 1), 0.25 * exp(0.5 - 0.025 * V)
    ah, bh = 0.128 * exp((17 - V) / 18), 4 / (1 + exp((40 - V) / 5))
    a_s, b_s = 1.6 / (1 + exp(-0.072 * (y - 65))), 0.02 * (y - 51.1) / (exp((y - 51.1) / 5) - 1)
    rate = 2 * exp((6.5 - y) / 27)
    ac = Piecewise((exp((y - 10) / 11 - (y - 6.5) / 27) / 18.975, y <= 50), (rate, True))
    aq, calcium = Min(0.00002 * Ca, 0.01), 10 * s**2 * (y - 140)
    soma = 0.1 * V + 30 * (am / (am + bm)) ** 2 * h * (V - 120) + 15 * n * (V + 15)
    dendrite = 0.1 * y + calcium + (0.8 * q + 15 * c * Min(Ca / 250, 1)) * (y + 15)
    return Flow(
        "pinsky_rinzel",
        equations={
            V: (4.2 * (y - V) + 2 * I - soma) / 3,
            y: (4.2 * (V - y) - dendrite) / 3,
            h: ah * (1 - h) - bh * h,
            n: an * (1 - n) - bn * n,
            s: a_s * (1 - s) - b_s * s,
            c: ac - rate * c,
            q: aq * (1 - q) - 0.001 * q,
            Ca: -0.13 * calcium - 0.075 * Ca,
        },
        initial={V: -4.6, y: -4.5, h: 0.999, n: 0.001, s: 0.009, c: 0.007, q: 0.01, Ca: 0.2},
        parameters={I: 0.75},
    )


def plant():
    """Plant (1981)."""
    u = (127 * V + 8265) / 105
    am, bm = 0.1 * (50 - u) / (exp((50 - u) / 10) - 1), 4 * exp((25 - u) / 18)
    ah, bh = 0.07 * exp((25 - u) / 20), 1 / (1 + exp((55 - u) / 10))
    an, bn = 0.01 * (55 - u) / (exp((55 - u) / 10) - 1), 0.125 * exp((45 - u) / 80)
    inward = (4 * (am / (am + bm)) ** 3 * h + 0.01 * x) * (30 - V)
    return Flow(
        "plant",
        equations={
            V: inward + (0.3 * n**4 + 0.03 * Ca / (0.5 + Ca)) * (-75 - V) + 0.003 * (-40 - V),
            h: (ah / (ah + bh) - h) * (ah + bh) / 12.5,
            n: (an / (an + bn) - n) * (an + bn) / 12.5,
            x: (1 / (1 + exp(-0.15 * (V + 50))) - x) / 235,
            Ca: 0.0003 * (0.0085 * x * (140 - V) - Ca),
        },
        initial={V: -55, h: 0.5, n: 0.1, x: 0.5, Ca: 0.7},
        dt=0.1,
        duration=40_000,
    )


def huber_braun():
    """Braun, Huber, Dewald, Schaefer and Voigt (1998)."""
    T = symbols("T")
    rho, phi = 1.3 ** ((T - 25) / 10), 3.0 ** ((T - 25) / 10)
    fast, slow = 1 / (1 + exp(-0.25 * (V + 25))), 1 / (1 + exp(-0.09 * (V + 40)))
    slow_inward = rho * 0.25 * a * (V - 50)
    return Flow(
        "huber_braun",
        equations={
            V: -0.1 * (V + 60) - rho * (1.5 * fast * (V - 50) + (2 * n + 0.4 * b) * (V + 90)) - slow_inward,
            n: phi * (fast - n) / 2,
            a: phi * (slow - a) / 10,
            b: phi * (-0.012 * slow_inward - 0.17 * b) / 20,
        },
        initial={V: -60, n: 0, a: 0.1, b: 0.3},
        parameters={T: 20},
        duration=4000,
    )


def jansen_rit():
    """Jansen and Rit (1995). Time is in s."""
    y0, y1, y2, y3, y4, y5 = states = symbols("y0:6")
    A, B, C, r = symbols("A B C r")

    def rate(v):
        return 5 / (1 + exp(r * (6 - v)))

    return Flow(
        "jansen_rit",
        equations={
            y0: y3,
            y1: y4,
            y2: y5,
            y3: A * a * rate(y1 - y2) - 2 * a * y3 - a**2 * y0,
            y4: A * a * (I + 0.8 * C * rate(C * y0)) - 2 * a * y4 - a**2 * y1,
            y5: B * b * 0.25 * C * rate(0.25 * C * y0) - 2 * b * y5 - b**2 * y2,
        },
        initial=dict.fromkeys(states, 0),
        parameters={A: 3.25, B: 22, C: 135, r: 0.56, a: 100, b: 50, I: 220},
        dt=1e-4,
    )


def wilson_cowan():
    """Wilson and Cowan (1972), with the values of their limit cycle."""

    def response(drive, slope, threshold):
        return 1 / (1 + exp(-slope * (drive - threshold))) - 1 / (1 + exp(slope * threshold))

    return Flow(
        "wilson_cowan",
        equations={
            x: -x + (1 - x) * response(16 * x - 12 * y + I, 1.3, 4),
            y: -y + (1 - y) * response(15 * x - 3 * y, 2, 3.7),
        },
        initial={x: 0.1, y: 0.05},
        parameters={I: 1.25},
    )


PUBLISHED = (
    *(chay, wang_buzsaki, adaptive_exponential, connor_stevens, pinsky_rinzel),
    *(plant, huber_braun, jansen_rit, wilson_cowan),
)
