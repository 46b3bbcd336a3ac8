"""The equations of the wind turbine, its sensors and its controller, in compiled code."""

import math

import numpy as np

from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import kernel, lean_kernel

PERIOD = 0.01

_VARIANCES = {
    "beta_ref": 0.0,
    "tau_g_ref": 0.0,
    "wind": 0.5,
    **{f"omega_r_m{sensor}": 0.025133 for sensor in (1, 2)},
    **{f"omega_g_m{sensor}": 0.05 for sensor in (1, 2)},
    **{f"beta{blade}_m{sensor}": 0.2 for blade in (1, 2, 3) for sensor in (1, 2)},
    "tau_g": 90.0,
    "power": 1000.0,
}
COLUMNS, NOISE_VARIANCES = tuple(_VARIANCES), tuple(_VARIANCES.values())

# Rows of the log; where there are several sensors, the first.
_BETA_REF, _TAU_G_REF, _WIND, _OMEGA_R, _OMEGA_G, _BETA, _TAU_G, _POWER = 0, 1, 2, 3, 5, 7, 13, 14
# The state, with three angles and three rates.
_ROTOR, _GENERATOR, _TWIST, _CONVERTER, _AZIMUTH, _ANGLE, _RATE, _STATES = 0, 1, 2, 3, 4, 5, 8, 11
# What is held over a step. Per blade: wind, command, and the actuator's w^2 and 2 z w.
_BLADE_WIND, _COMMAND, _STIFFNESS, _DAMPING = 0, 3, 6, 9
_TORQUE_COMMAND, _TORQUE_OFFSET, _EFFICIENCY, _HELD = 12, 13, 14, 15
_F1, _F2, _F3, _F4, _F5, _F6, _F7, _F8, _F9 = range(9)

_RADIUS, _AIR_DENSITY, _HUB_HEIGHT, _SHEAR = 57.5, 1.225, 87.0, 0.1
_TOWER_RADIUS, _OVERHANG, _HUB_RADIUS = 2.2, 4.7, 1.5
_ROTOR_INERTIA, _GENERATOR_INERTIA, _GEARS, _SHAFT_STIFFNESS = 55e6, 390.0, 95.0, 2.7e9
_SHAFT_DAMPING, _ROTOR_FRICTION, _GENERATOR_FRICTION = 775.49, 7.11, 45.6
_CONVERTER_RATE, _GENERATOR_EFFICIENCY, _WIND_BIAS = 50.0, 0.98, 1.5
_RATED_POWER, _RATED_SPEED, _RETURN_SPEED, _TORQUE_GAIN = 4.8e6, 162.0, 147.0, 1.21708
_RAMP = 3000  # rows over which f7 comes and goes


@lean_kernel
def blade_torque(speed: float, wind: float, angle: float) -> float:
    """Return one blade's torque at this rotor speed, wind and pitch."""
    ratio = _RADIUS * speed / wind
    y = 1 / (ratio + 0.00427 * angle) - 0.02115
    power = 2.623 * (20.38 * y - 0.005526 * angle - 0.007463 * angle**2 - 1) * math.exp(-17.93 * y)
    return _AIR_DENSITY * math.pi * _RADIUS**3 / 6 * power / ratio * wind**2


@lean_kernel
def shear_and_shadow(azimuth: float) -> float:
    """Return what they add to a blade's wind, as a share of the mean. Azimuth 0 points up."""
    s, reach, cosine = _SHEAR, _RADIUS / _HUB_HEIGHT, math.cos(azimuth)
    x = reach * cosine
    shear = s * x / 3 + s * (s - 1) * x**2 / 8 + s * (s - 1) * (s - 2) * x**3 / 30
    side = 1 - min(cosine, 0.0) ** 2  # the upper half counts as level with the hub
    tip, hub, gap = _RADIUS**2, _HUB_RADIUS**2, _OVERHANG**2
    shadow = 1 / ((tip + hub) * side + 2 * gap) - gap / ((tip * side + gap) * (hub * side + gap))
    shadow *= (1 + s * (s - 1) * reach**2 / 8) * 2 * _TOWER_RADIUS**2 * (tip - hub) / (3 * tip)
    return 2 * shear / 3 + shadow


@lean_kernel
def _slope(state: Floats, held: Floats, slope: Floats) -> None:
    rotor, generator, torque = state[_ROTOR], state[_GENERATOR], 0.0
    for i in range(3):
        angle, rate = state[_ANGLE + i], state[_RATE + i]
        torque += blade_torque(rotor, held[_BLADE_WIND + i], angle)
        slope[_ANGLE + i] = rate
        slope[_RATE + i] = held[_STIFFNESS + i] * (held[_COMMAND + i] - angle)
        slope[_RATE + i] -= held[_DAMPING + i] * rate
    slope[_TWIST] = rotor - generator / _GEARS
    shaft = _SHAFT_STIFFNESS * state[_TWIST] + _SHAFT_DAMPING * slope[_TWIST]
    load = _GENERATOR_FRICTION * generator + state[_CONVERTER] + held[_TORQUE_OFFSET]
    slope[_ROTOR] = (torque - shaft - _ROTOR_FRICTION * rotor) / _ROTOR_INERTIA
    slope[_GENERATOR] = (held[_EFFICIENCY] * shaft / _GEARS - load) / _GENERATOR_INERTIA
    slope[_CONVERTER] = _CONVERTER_RATE * (held[_TORQUE_COMMAND] - state[_CONVERTER])
    slope[_AZIMUTH] = rotor


@lean_kernel
def _advance(state: Floats, held: Floats, trial: Floats, slopes: Floats) -> None:
    """Take one Runge-Kutta step."""
    _slope(state, held, slopes[0])
    for stage in range(1, 4):
        step = PERIOD if stage == 3 else PERIOD / 2
        for i in range(_STATES):
            trial[i] = state[i] + step * slopes[stage - 1, i]
        _slope(trial, held, slopes[stage])
    for i in range(_STATES):
        state[i] += PERIOD / 6 * (slopes[0, i] + 2 * (slopes[1, i] + slopes[2, i]) + slopes[3, i])


@lean_kernel
def _set_parameters(held: Floats, levels: Floats) -> None:
    """Set what the faults of the plant change. A level runs from 0 to 1."""
    for i in range(3):
        level = 0.0 if i == 0 else levels[_F6 + i - 1]
        frequency, damping = (5.73, 0.45) if i == 1 else (3.42, 0.9)
        held[_STIFFNESS + i] = (1 - level) * 11.11**2 + level * frequency**2
        held[_DAMPING + i] = 2 * ((1 - level) * 0.6 * 11.11 + level * damping * frequency)
    held[_TORQUE_OFFSET] = 100 * levels[_F8]
    held[_EFFICIENCY] = 0.97 - 0.05 * levels[_F9]


@lean_kernel
def _measure(state: Floats, torque: float, levels: Floats, row: Floats) -> None:
    """Turn a row of noise into the turbine's readings."""
    for sensor in range(2):
        row[_OMEGA_R + sensor] += state[_ROTOR]
        row[_OMEGA_G + sensor] += state[_GENERATOR]
        for i in range(3):
            row[_BETA + 2 * i + sensor] += state[_ANGLE + i]
    row[_TAU_G] += torque
    row[_POWER] += _GENERATOR_EFFICIENCY * state[_GENERATOR] * torque
    if levels[_F1]:
        row[_BETA] = 5.0
    if levels[_F2]:
        row[_BETA + 3] *= 1.2
    if levels[_F3]:
        row[_BETA + 4] = 10.0
    if levels[_F4]:
        row[_OMEGA_R] = 1.4
    if levels[_F5]:
        row[_OMEGA_R + 1] *= 1.1
        row[_OMEGA_G + 1] *= 0.9


@kernel
def run_loop(mean: Floats, gusts: Floats, spans: Ints, log: Floats) -> None:
    """Turn `log`, which holds the noise of each of `COLUMNS`, into the turbine's log.

    A row of `spans` is a fault's first row and the row after its last.
    """
    state, trial, slopes = np.zeros(_STATES), np.zeros(_STATES), np.zeros((4, _STATES))
    held, levels = np.zeros(_HELD), np.zeros(len(spans))
    state[_ROTOR] = 6.5 * mean[0] / _RADIUS  # near the tip-speed ratio that the controller holds
    state[_GENERATOR] = _GEARS * state[_ROTOR]
    state[_CONVERTER] = _TORQUE_GAIN * state[_GENERATOR] ** 2
    load = state[_CONVERTER] + _GENERATOR_FRICTION * state[_GENERATOR]
    state[_TWIST] = _GEARS * load / (0.97 * _SHAFT_STIFFNESS)
    full_load, integral = False, 0.0
    for k in range(len(mean)):
        for fault in range(len(spans)):
            levels[fault] = spans[fault, 0] <= k < spans[fault, 1]
        levels[_F7] *= min(k - spans[_F7, 0], spans[_F7, 1] - k, _RAMP) / _RAMP
        _set_parameters(held, levels)
        row = log[:, k]
        row[_WIND] += mean[k] + gusts[k] + _WIND_BIAS
        _measure(state, state[_CONVERTER] + held[_TORQUE_OFFSET], levels, row)

        speed = row[_OMEGA_G]
        if full_load:
            full_load = speed >= _RETURN_SPEED
        else:
            full_load = row[_POWER] >= _RATED_POWER or speed >= _RATED_SPEED
        integral = min(max(integral + 0.01 * (speed - _RATED_SPEED), -2.0), 90.0)
        if full_load:
            row[_BETA_REF] = min(max(4 * (speed - _RATED_SPEED) + integral, -2.0), 90.0)
            row[_TAU_G_REF] = _RATED_POWER / (_GENERATOR_EFFICIENCY * speed)
        else:
            row[_BETA_REF], row[_TAU_G_REF] = 0.0, _TORQUE_GAIN * speed**2

        held[_TORQUE_COMMAND] = row[_TAU_G_REF]
        for i in range(3):
            reading = (row[_BETA + 2 * i] + row[_BETA + 2 * i + 1]) / 2
            held[_COMMAND + i] = row[_BETA_REF] + state[_ANGLE + i] - reading
            share = shear_and_shadow(state[_AZIMUTH] + 2 * math.pi * i / 3)
            held[_BLADE_WIND + i] = mean[k] * (1 + share) + gusts[k]
        _advance(state, held, trial, slopes)
