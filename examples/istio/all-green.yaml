# Takes the place of config/routes.yaml.
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: { name: colours, namespace: demo }
spec:
  hosts: ["*"]
  gateways: [gateway]
  http:
    - route:
        - destination: { host: colours.test, subset: green }
