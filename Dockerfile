FROM golang:1.26 AS control-plane-build
WORKDIR /src
COPY test/go-control-plane/go.mod test/go-control-plane/go.sum ./
RUN go mod download
COPY test/go-control-plane/*.go ./
RUN CGO_ENABLED=0 go build -o /go-control-plane .

FROM scratch AS control-plane
WORKDIR /app
COPY --from=control-plane-build /go-control-plane ./
COPY examples/compose/resources.yaml examples/compose/
USER 65534
ENTRYPOINT ["/app/go-control-plane"]

FROM node:20-slim AS backend
WORKDIR /app
COPY package.json ./
COPY examples/compose/backend.js examples/compose/
USER node
ENTRYPOINT ["node"]

FROM node:20-slim AS proxy-build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY proto proto
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

# Last, so that a plain `docker build .` gives the proxy.
FROM node:20-slim AS proxy
WORKDIR /app
COPY --from=proxy-build /app/node_modules node_modules
COPY --from=proxy-build /app/dist dist
COPY package.json LICENSE NOTICE ./
COPY proto proto
COPY examples examples
USER node
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
