apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: { name: colours, namespace: demo }
spec:
  hosts: [colours.test]
  ports:
    - { number: 80, name: http, protocol: HTTP }
  resolution: STATIC
  endpoints:
    - { address: 127.0.0.1, ports: { http: 8081 }, labels: { version: blue } }
    - { address: 127.0.0.1, ports: { http: 8082 }, labels: { version: green } }
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata: { name: colours, namespace: demo }
spec:
  host: colours.test
  subsets:
    - { name: blue, labels: { version: blue } }
    - { name: green, labels: { version: green } }
