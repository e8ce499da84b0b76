apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: { name: colours, namespace: demo }
spec:
  hosts: ["*"]
  gateways: [gateway]
  http:
    - match:
        - headers:
            x-canary: { exact: "true" }
      route:
        - destination: { host: colours.test, subset: green }
    - route:
        - destination: { host: colours.test, subset: blue }
