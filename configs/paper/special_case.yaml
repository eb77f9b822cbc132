# The paper's special case: logistic activations, a constant rate, plain gradient ascent.
# The paper takes one path a step and gives no figures for it; this takes 256. Exact: 7.8942.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {spot: 95, volatility: 0.3, rate: 0.02}
  payoff:
    class_path: Put
    init_args: {strike: 90}
  exercise: {maturity: 1, dates: 2}
model:
  inputs: {kind: state}
  network: {hidden_layers: 2, width: 8, activation: logistic}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser: {name: sgd, learning_rate: 3, milestones: []}
data: {batch_size: 256, antithetic: false}
trainer: {max_steps: 2000}
