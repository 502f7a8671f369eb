description: An exothermic tank reactor with a relay on its cooling, and uncertain feed. It reaches a narrow state.
variables: [conversion, heat]
parameters: {rate: [0.06, 0.14], release: [12, 18]}
horizon: 10
modes:
  idle:
    flow:
      conversion: -conversion + rate * (1 - conversion) * exp(heat / (1 + heat / 20))
      heat: -2 * heat + release * rate * (1 - conversion) * exp(heat / (1 + heat / 20))
    transitions:
      - {guard: heat >= 3, to: cooling}
  cooling:
    flow:
      conversion: -conversion + rate * (1 - conversion) * exp(heat / (1 + heat / 20))
      heat: -5 * heat + release * rate * (1 - conversion) * exp(heat / (1 + heat / 20))
    transitions:
      - {guard: heat <= 2, to: idle}
init: {mode: idle, box: {conversion: [0, 0.3], heat: [0, 1.5]}}
unsafe: {where: t >= 5 and abs(conversion - 0.6) <= 0.005949 and abs(heat - 2.5) <= 0.05949}
