// Command go-control-plane is the management server of the interop tests: the snapshot cache and xDS server
// of github.com/envoyproxy/go-control-plane, with an HTTP API that sets the snapshot and reports ACKs and NACKs.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	clusterservice "github.com/envoyproxy/go-control-plane/envoy/service/cluster/v3"
	discovery "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	endpointservice "github.com/envoyproxy/go-control-plane/envoy/service/endpoint/v3"
	extensionservice "github.com/envoyproxy/go-control-plane/envoy/service/extension/v3"
	listenerservice "github.com/envoyproxy/go-control-plane/envoy/service/listener/v3"
	routeservice "github.com/envoyproxy/go-control-plane/envoy/service/route/v3"
	runtimeservice "github.com/envoyproxy/go-control-plane/envoy/service/runtime/v3"
	secretservice "github.com/envoyproxy/go-control-plane/envoy/service/secret/v3"
	"github.com/envoyproxy/go-control-plane/pkg/cache/v3"
	"github.com/envoyproxy/go-control-plane/pkg/server/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
)

func main() {
	xdsAddress := flag.String("xds", "127.0.0.1:18000", "address of the xDS services; port 0 picks a free one")
	controlAddress := flag.String("control", "127.0.0.1:18001", "address of the control API; port 0 picks a free one")
	ads := flag.Bool("ads", false, "ADS mode: answer a request only if it names every resource of its type")
	resources := flag.String("resources", "", "YAML or JSON file with the first snapshot")
	heartbeat := flag.Duration("heartbeat", 0, "how often to renew the resources that have a TTL")
	flag.Parse()

	log.SetFlags(0)
	if err := run(*xdsAddress, *controlAddress, *ads, *heartbeat, *resources); err != nil {
		log.Fatal(err)
	}
}

func run(xdsAddress, controlAddress string, ads bool, heartbeat time.Duration, resourcesFile string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	snapshots := cache.NewSnapshotCache(ads, everyNode{}, nil)
	if heartbeat > 0 {
		snapshots = cache.NewSnapshotCacheWithHeartbeating(ctx, ads, everyNode{}, nil, heartbeat)
	}
	api := &controlAPI{snapshots: snapshots, replies: newReplyLog(), streams: newStreamList()}
	if resourcesFile != "" {
		document, err := os.ReadFile(resourcesFile)
		if err != nil {
			return err
		}
		if _, err := api.setSnapshot(document); err != nil {
			return fmt.Errorf("%s: %w", resourcesFile, err)
		}
	}

	xdsListener, err := net.Listen("tcp", xdsAddress)
	if err != nil {
		return err
	}
	controlListener, err := net.Listen("tcp", controlAddress)
	if err != nil {
		return err
	}

	failed := make(chan error, 2)
	xds := server.NewServer(ctx, api.snapshots, api.replies.callbacks(api.streams))
	go func() { failed <- newGRPCServer(xds).Serve(xdsListener) }()
	go func() { failed <- http.Serve(controlListener, api.handler()) }()

	addresses := map[string]string{"xds": xdsListener.Addr().String(), "control": controlListener.Addr().String()}
	if err := json.NewEncoder(os.Stdout).Encode(addresses); err != nil {
		return err
	}

	select {
	case <-ctx.Done():
		return nil
	case err := <-failed:
		return err
	}
}

func newGRPCServer(xds server.Server) *grpc.Server {
	// grpc-go's default policy hangs up on a client that pings more often than every five minutes.
	pings := keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}
	s := grpc.NewServer(grpc.KeepaliveEnforcementPolicy(pings))
	discovery.RegisterAggregatedDiscoveryServiceServer(s, xds)
	listenerservice.RegisterListenerDiscoveryServiceServer(s, xds)
	routeservice.RegisterRouteDiscoveryServiceServer(s, xds)
	clusterservice.RegisterClusterDiscoveryServiceServer(s, xds)
	endpointservice.RegisterEndpointDiscoveryServiceServer(s, xds)
	extensionservice.RegisterExtensionConfigDiscoveryServiceServer(s, xds)
	secretservice.RegisterSecretDiscoveryServiceServer(s, xds)
	runtimeservice.RegisterRuntimeDiscoveryServiceServer(s, xds)
	return s
}
