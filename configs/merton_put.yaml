# A Bermudan put on a share that crashes once in ten years. A Fourier grid gives 3.22860.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args:
      spot: 100
      volatility: 0.15
      rate: 0.05
      jumps: {intensity: 0.1, mean: -0.9, volatility: 0.45}
  payoff:
    class_path: Put
    init_args: {strike: 100}
  exercise: {maturity: 0.25, dates: 10}
