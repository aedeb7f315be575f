apiVersion: v1
kind: Service
metadata:
  name: mmaccess
spec:
  selector:
    app.kubernetes.io/name: mmaccess
  # Keeps a base station on the pod that has its channel cached.
  sessionAffinity: ClientIP
  ports:
    - name: http
      port: 8000
      targetPort: http
