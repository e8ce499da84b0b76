apiVersion: networking.istio.io/v1
kind: Gateway
metadata: { name: nuncio-gateway }
spec:
  selector: { app: nuncio-gateway }
  servers:
    # The Service's port. istiod makes the listener on its targetPort.
    - port: { number: 80, name: http, protocol: HTTP }
      hosts: ["*"]
---
# Answers by itself, so that the gateway can be tried before it has a backend.
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: { name: hello }
spec:
  hosts: ["*"]
  gateways: [nuncio-gateway]
  http:
    - directResponse:
        status: 200
        body: { string: "hello\n" }
