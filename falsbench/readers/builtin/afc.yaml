# Rewritten from the Simulink model of ARCH-COMP's benchmark AFC, by Jin, Deshmukh, Kapinski, Ueda and Butts
# (HSCC 2014), parts of which derive from a MathWorks example. Units: seconds, degrees, bar and grams.
# Left out is what the benchmark never reaches: limits on the inputs, and a sensor that fails at 60 s.
name: afc
description: The control of an engine's air-to-fuel ratio (ARCH-COMP's AFC).
variables: [ratio, exhaust, plate, pressure, film, age, fuel, wanted, is_power, estimate, integral]
parameters:
  manifold: 0.41328  # the rise in pressure for each gram of air
  at_rest: 0.01  # within so many degrees of `throttle`, the plate counts as resting
inputs:
  # The competition's ranges end just below 61.2, where the power mode begins, and 1100. Its validator takes 61.1.
  throttle: {range: [0, 61.1], pieces: 10}
  engine: {range: [900, 1099.99]}  # rpm
instances: {2: {}}
horizon: 50

define:
  mu: if(t < 1, 0, ratio / wanted - 1)
  angle: plate + 8.8
  omega: engine * pi / 30
  # Air passes the throttle into the manifold, whose pressure stays between 0.5 and 1, and then the cylinders.
  opening: 2.821 - 0.05231 * angle + 0.10299 * angle^2 - 0.00063 * angle^3
  inflow: 2 * opening * sqrt(pressure - pressure^2)
  air: 0.9 * (-0.366 + omega * pressure * (0.08979 - 0.0337 * pressure + 0.0001 * omega))
  # At a wide throttle the two flows balance within 0.1 ms, which forces tiny steps. While the plate rests they stay
  # balanced anyway, so this gives them 1 ms. It is not in the original, and moves mu by less than 1e-8.
  ease: if(abs(throttle - plate) < at_rest, min(1, (85 / opening)^2), 1)
  surplus: ease * (inflow - air)
  charge: pi * air / omega  # of one cylinder
  # Some of the fuel wets the wall, and evaporates from there.
  vapour: vapour_share(engine, charge) * fuel + film / film_time(engine, charge)
  transit: transit_time(engine, charge)
  # The controller's own idea of the air.
  expected_air: -0.366 + omega * estimate * (0.08979 - 0.0337 * estimate + 0.0001 * omega)
  is_warm: t > 9.995  # from the tick at 10 s
  is_closed_loop: is_warm and is_power == 0
  error: ratio - wanted

# Gas needs the time `transit` for the exhaust pipe at its present speed, so what arrives has this `age`.
# The first age only has to equal the transit before the start. Its value has no effect.
blocks:
  arriving: {delay: air / vapour, by: age, longest: 1, initial: 14.7}
  transit_then: {delay: transit, by: age, longest: 1, initial: 0.3}

flow:
  plate: 10 * (throttle - plate)  # the throttle plate lags behind
  pressure: manifold * surplus
  film: fuel - vapour
  age: 1 - transit_then / transit
  exhaust: 10 * (arriving - exhaust)
  ratio: 50 * (exhaust - ratio)  # as the oxygen sensor reads it

periodic:
  - every: 0.01
    offset: 0.01
    do:
      is_power: if(angle >= if(is_power == 1, 50, 70), 1, 0)
      wanted: if(is_warm and is_power == 1, 12.5, 14.7)
      integral: if(is_closed_loop, integral + 0.01 * 0.14 * error, integral)
      fuel: clip(expected_air / wanted * if(is_closed_loop, 1 + 0.04 * error + integral, 1), 0.13, 1.66)
      estimate: estimate + 0.01 * manifold * (air + surplus - expected_air)

init:
  box: {ratio: 14.7, exhaust: 14.7, plate: 0, pressure: 0.982, film: 0.0112, age: 0.3,
        fuel: 0.1726, wanted: 14.7, is_power: 0, estimate: 0.982, integral: 0}

requirements:
  # Within a second after the throttle has risen or fallen sharply, the ratio is back in bounds.
  AFC27: always[11, 50](((throttle < 8.8 and eventually[0, 0.05](throttle > 40))
    or (throttle > 40 and eventually[0, 0.05](throttle < 8.8))) implies always[1, 5](abs(mu) < 0.008))
  AFC29: always[11, 50](abs(mu) < 0.007)
  AFC33:
    formula: always[11, 50](abs(mu) < 0.007)
    inputs: {throttle: {range: [61.2, 81.2]}}

tables:  # by engine speed (the rows) and charge (the columns)
  vapour_share:
    at: &grid [[1000, 1500, 2000, 2500, 3000], [0.1, 0.2, 0.3, 0.4]]
    values:
      - [0.8, 0.7, 0.66, 0.6]
      - [0.7, 0.66, 0.66, 0.6]
      - [0.7, 0.65, 0.63, 0.6]
      - [0.8, 0.73, 0.66, 0.6]
      - [0.9, 0.85, 0.8, 0.7]
  film_time:
    at: *grid
    values:
      - [0.4, 0.22, 0.2, 0.35]
      - [0.3, 0.22, 0.22, 0.3]
      - [0.35, 0.4, 0.5, 0.45]
      - [0.3, 0.35, 0.4, 0.5]
      - [0.2, 0.5, 0.35, 0.4]
  transit_time:
    at: [[800, 1000, 1500, 2000, 3000], [0.05, 0.15, 0.2, 0.25]]
    values:
      - [0.8, 0.4, 0.3, 0.25]
      - [0.6, 0.3, 0.25, 0.2]
      - [0.4, 0.2, 0.2, 0.2]
      - [0.3, 0.2, 0.2, 0.2]
      - [0.2, 0.2, 0.2, 0.2]
