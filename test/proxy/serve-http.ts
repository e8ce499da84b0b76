/** Serves a listener whose only chain gives its requests to `http`. */
export function serveHttp(manager, listener, http, onUnused) {
  const config = { key: "only", filters: [], rbac: [], terminal: { kind: "http" } };
  const stats = { counts: {}, connections: { onOpen() {}, onClose() {} } };
  return manager.serve(
    { ...listener, accessLogs: [], filters: { list: [], fingerprint: "" }, chainFor: () => config },
    { chains: new Map([[config.key, { config, http }]]), stats },
    onUnused,
  );
}
