# This tells actionlint, which checks the workflows, about the GPU runner's label.
self-hosted-runner:
  labels: [gpu]
