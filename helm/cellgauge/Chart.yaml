apiVersion: v2
name: cellgauge
description: A streaming fuel gauge for every cell at a charging site
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
keywords: [battery, state-of-charge, kafka]
