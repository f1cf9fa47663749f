apiVersion: v2
name: tokenvault
description: A self-hosted vault for card numbers, bank accounts and ID numbers
type: application
version: 0.1.0
# The pause before a stop needs no shell from this version on.
kubeVersion: ">=1.30.0-0"
