package main

import (
	"maps"
	"slices"
	"sync"

	discovery "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
)

type openStream struct {
	Node   string `json:"node"`
	Number int64  `json:"number"`
	Delta  bool   `json:"delta"`
	// Names holds the sorted subscription of each type URL that the stream has asked for.
	Names map[string][]string `json:"names"`
}

// streamList follows what each open stream subscribes to.
type streamList struct {
	mu   sync.Mutex
	open map[streamID]openStream
}

func newStreamList() *streamList {
	return &streamList{open: map[streamID]openStream{}}
}

func (l *streamList) replace(id streamID, r *discovery.DiscoveryRequest) {
	l.edit(id, r.GetNode().GetId(), r.TypeUrl, func([]string) []string { return r.ResourceNames })
}

func (l *streamList) amend(id streamID, r *discovery.DeltaDiscoveryRequest) {
	l.edit(id, r.GetNode().GetId(), r.TypeUrl, func(names []string) []string {
		dropped := func(name string) bool { return slices.Contains(r.ResourceNamesUnsubscribe, name) }
		return slices.DeleteFunc(slices.Concat(names, r.ResourceNamesSubscribe), dropped)
	})
}

func (l *streamList) edit(id streamID, node, typeURL string, change func([]string) []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	stream, ok := l.open[id]
	if !ok {
		stream = openStream{node, id.number, id.delta, map[string][]string{}}
		l.open[id] = stream
	}
	names := append([]string{}, change(stream.Names[typeURL])...)
	slices.Sort(names)
	stream.Names[typeURL] = slices.Compact(names)
}

func (l *streamList) closed(id streamID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, id)
}

func (l *streamList) list() []openStream {
	l.mu.Lock()
	defer l.mu.Unlock()
	streams := []openStream{}
	for _, stream := range l.open {
		stream.Names = maps.Clone(stream.Names)
		streams = append(streams, stream)
	}
	return streams
}
