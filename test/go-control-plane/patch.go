package main

import (
	"fmt"
	"maps"

	"github.com/envoyproxy/go-control-plane/pkg/cache/v3"
)

// overlay returns base with the resources of patch added or replaced. It carries over the versions that
// delta streams compare, so a small change to a large snapshot does not hash every resource again.
func overlay(base, patch *cache.Snapshot) (*cache.Snapshot, error) {
	if err := patch.ConstructVersionMap(); err != nil {
		return nil, err
	}
	merged := &cache.Snapshot{Resources: base.Resources, VersionMap: maps.Clone(base.VersionMap)}
	for _, typeURL := range servedTypes {
		index := cache.GetResponseType(typeURL)
		old, changed := base.Resources[index], patch.Resources[index]
		if len(changed.Items) == 0 {
			continue
		}
		version := versionOf([][]byte{fmt.Appendf(nil, "%s+%s", old.Version, changed.Version)})
		merged.Resources[index] = cache.Resources{Version: version, Items: union(old.Items, changed.Items)}
		if merged.VersionMap != nil {
			merged.VersionMap[typeURL] = union(base.VersionMap[typeURL], patch.VersionMap[typeURL])
		}
	}
	return merged, nil
}

func union[V any](older, newer map[string]V) map[string]V {
	all := make(map[string]V, len(older)+len(newer))
	maps.Copy(all, older)
	maps.Copy(all, newer)
	return all
}
