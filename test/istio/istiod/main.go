// Runs istiod on a config folder. The stock binary needs a Kubernetes client even then, so this gives it a fake one.
package main

import (
	"flag"
	"log"
	"os"
	"reflect"
	"unsafe"

	"istio.io/istio/pilot/pkg/bootstrap"
	"istio.io/istio/pkg/cmd"
	"istio.io/istio/pkg/kube"
)

func main() {
	flags := flag.NewFlagSet("istiod", flag.ExitOnError)
	configDir := flags.String("config-dir", "", "the folder of Istio resources to watch")
	meshConfig := flags.String("mesh-config", "", "a mesh config file; without one, Istio's defaults apply")
	xdsAddress := flags.String("xds-address", "127.0.0.1:15010", "where to serve plaintext xDS")
	httpAddress := flags.String("http-address", "127.0.0.1:15014", "where to serve /ready and /debug")
	_ = flags.Parse(os.Args[1:])
	if *configDir == "" {
		log.Fatal("-config-dir is required")
	}

	args := bootstrap.NewPilotArgs(func(p *bootstrap.PilotArgs) {
		p.Namespace = "istio-system"
		p.MeshConfigFile = *meshConfig
		p.RegistryOptions.FileDir = *configDir
		p.RegistryOptions.KubeOptions.DomainSuffix = "cluster.local"
		p.RegistryOptions.KubeOptions.ClusterID = "Kubernetes"
		p.ServerOptions = bootstrap.DiscoveryServerOptions{GRPCAddr: *xdsAddress, HTTPAddr: *httpAddress}
	})
	server, err := bootstrap.NewServer(args, useFakeKubernetes)
	if err != nil {
		log.Fatal(err)
	}
	stop := make(chan struct{})
	if err := server.Start(stop); err != nil {
		log.Fatal(err)
	}
	cmd.WaitSignal(stop)
}

// The field is not exported, and the server has no option for it.
func useFakeKubernetes(server *bootstrap.Server) {
	field := reflect.ValueOf(server).Elem().FieldByName("kubeClient")
	reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem().Set(reflect.ValueOf(kube.NewFakeClient()))
}
