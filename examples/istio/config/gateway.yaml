apiVersion: networking.istio.io/v1
kind: Gateway
metadata: { name: gateway, namespace: demo }
spec:
  selector: { app: nuncio-gateway }
  servers:
    - bind: 127.0.0.1 # The default is every interface.
      port: { number: 8080, name: http, protocol: HTTP }
      hosts: ["*"]
