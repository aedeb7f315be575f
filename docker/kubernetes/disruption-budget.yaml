apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mmaccess
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: mmaccess
