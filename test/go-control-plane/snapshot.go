package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	"github.com/envoyproxy/go-control-plane/pkg/cache/types"
	"github.com/envoyproxy/go-control-plane/pkg/cache/v3"
	"github.com/envoyproxy/go-control-plane/pkg/resource/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/anypb"
	"sigs.k8s.io/yaml"
)

const snapshotKey = "every node"

// everyNode gives all clients the same snapshot.
type everyNode struct{}

func (everyNode) ID(*core.Node) string { return snapshotKey }

var servedTypes = []resource.Type{
	resource.ListenerType,
	resource.RouteType,
	resource.ClusterType,
	resource.EndpointType,
	resource.ExtensionConfigType,
	resource.SecretType,
	resource.RuntimeType,
}

// parseSnapshot reads `{"resources": [...]}`, in JSON or YAML, where each resource has an "@type".
// "ttls" may map resource names to seconds.
// It applies no validation rules, so that tests can serve bad config.
func parseSnapshot(document []byte) (*cache.Snapshot, error) {
	var file struct {
		Resources []json.RawMessage  `json:"resources"`
		TTLs      map[string]float64 `json:"ttls"`
	}
	if err := unmarshalStrict(document, &file); err != nil {
		return nil, err
	}

	messages := map[resource.Type][]types.ResourceWithTTL{}
	encodings := map[resource.Type][][]byte{}
	for i, text := range file.Resources {
		var packed anypb.Any
		if err := protojson.Unmarshal(text, &packed); err != nil {
			return nil, fmt.Errorf("resources[%d]: %w", i, err)
		}
		if !slices.Contains(servedTypes, packed.TypeUrl) {
			return nil, fmt.Errorf("resources[%d]: %q is not a served resource type", i, packed.TypeUrl)
		}
		message, err := packed.UnmarshalNew()
		if err != nil {
			return nil, fmt.Errorf("resources[%d]: %w", i, err)
		}
		item := types.ResourceWithTTL{Resource: message}
		if seconds, ok := file.TTLs[cache.GetResourceName(message)]; ok {
			ttl := time.Duration(seconds * float64(time.Second))
			item.TTL = &ttl
		}
		messages[packed.TypeUrl] = append(messages[packed.TypeUrl], item)
		encodings[packed.TypeUrl] = append(encodings[packed.TypeUrl], packed.Value)
	}

	snapshot := &cache.Snapshot{}
	for _, typeURL := range servedTypes {
		resources := cache.NewResourcesWithTTL(versionOf(encodings[typeURL]), messages[typeURL])
		if len(resources.Items) != len(messages[typeURL]) {
			return nil, fmt.Errorf("two resources of type %q have the same name", typeURL)
		}
		snapshot.Resources[cache.GetResponseType(typeURL)] = resources
	}
	return snapshot, nil
}

// unmarshalStrict keeps JSON from the YAML parser, which takes seconds over a large mesh.
func unmarshalStrict(document []byte, into any) error {
	if !json.Valid(document) {
		return yaml.UnmarshalStrict(document, into)
	}
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

// versionOf depends on content alone, so a type that did not change is not pushed again and a restart keeps
// its versions. protojson packs an Any deterministically.
func versionOf(encodings [][]byte) string {
	hash := sha256.New()
	for _, encoding := range slices.SortedFunc(slices.Values(encodings), bytes.Compare) {
		fmt.Fprintf(hash, "%d:%s", len(encoding), encoding)
	}
	return hex.EncodeToString(hash.Sum(nil)[:6])
}
