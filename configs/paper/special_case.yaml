# The paper's special case: logistic activations, a constant rate, plain gradient ascent.
# The paper takes one path a step and gives no figures for it; this takes 256.
# The randomised loss saturates, so it ends 1 to 4% short of the exact 4.3907.
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {spot: 36, volatility: 0.2, rate: 0.06}
  payoff:
    class_path: Put
    init_args: {strike: 40}
  exercise: {maturity: 1, dates: 5}
model:
  inputs: {kind: state}
  network: {hidden_layers: 2, width: 8, activation: logistic}
  objective: {warm_start: 0, value_network: false, skip_worthless: false}
  optimiser: {name: sgd, learning_rate: 10, milestones: []}
data: {batch_size: 256, antithetic: false}
trainer: {max_steps: 1500}
