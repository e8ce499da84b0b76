//go:build pins

// These imports are never compiled. They keep the modules that the generator reads in go.mod and go.sum.
package main

import (
	_ "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/access_loggers/open_telemetry/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/service/metrics/v3"
	_ "istio.io/api/envoy/extensions/stats"
)
