package main

import (
	"context"
	"log"
	"sync"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	discovery "github.com/envoyproxy/go-control-plane/envoy/service/discovery/v3"
	"github.com/envoyproxy/go-control-plane/pkg/server/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
)

// reply is a client's latest answer to one version of one type.
type reply struct {
	Accepted bool `json:"accepted"`
	// Detail is the message of a NACK.
	Detail string `json:"detail"`
	// HeldVersion is the version_info that the client answered with, in the first of repeated NACKs. Delta has none.
	HeldVersion string `json:"heldVersion"`
	// Count grows while a version is rejected, because the snapshot cache sends it again after each NACK.
	Count int `json:"count"`
}

// The two protocols number their streams separately.
type streamID struct {
	delta  bool
	number int64
}

type response struct{ nonce, version string }

// replyLog pairs each request with the response whose nonce it carries.
type replyLog struct {
	mu         sync.Mutex
	unanswered map[streamID]map[string]response // by type URL
	replies    map[string]map[string]reply      // by type URL, then version
	changed    chan struct{}
}

func newReplyLog() *replyLog {
	return &replyLog{
		unanswered: map[streamID]map[string]response{},
		replies:    map[string]map[string]reply{},
		changed:    make(chan struct{}),
	}
}

func (l *replyLog) callbacks(streams *streamList) server.Callbacks {
	return server.CallbackFuncs{
		StreamResponseFunc: func(_ context.Context, n int64, _ *discovery.DiscoveryRequest, r *discovery.DiscoveryResponse) {
			l.sent(streamID{false, n}, r.TypeUrl, response{r.Nonce, r.VersionInfo})
		},
		StreamRequestFunc: func(_ context.Context, n int64, r *discovery.DiscoveryRequest) error {
			streams.replace(streamID{false, n}, r)
			l.received(streamID{false, n}, r.TypeUrl, r.ResponseNonce, r.VersionInfo, r.ErrorDetail)
			return nil
		},
		StreamClosedFunc: func(_ context.Context, n int64, _ *core.Node) {
			l.closed(streamID{false, n})
			streams.closed(streamID{false, n})
		},
		StreamDeltaResponseFunc: func(_ context.Context, n int64, _ *discovery.DeltaDiscoveryRequest, r *discovery.DeltaDiscoveryResponse) {
			l.sent(streamID{true, n}, r.TypeUrl, response{r.Nonce, r.SystemVersionInfo})
		},
		StreamDeltaRequestFunc: func(_ context.Context, n int64, r *discovery.DeltaDiscoveryRequest) error {
			streams.amend(streamID{true, n}, r)
			l.received(streamID{true, n}, r.TypeUrl, r.ResponseNonce, "", r.ErrorDetail)
			return nil
		},
		DeltaStreamClosedFunc: func(_ context.Context, n int64, _ *core.Node) {
			l.closed(streamID{true, n})
			streams.closed(streamID{true, n})
		},
	}
}

func (l *replyLog) sent(stream streamID, typeURL string, r response) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unanswered[stream] == nil {
		l.unanswered[stream] = map[string]response{}
	}
	l.unanswered[stream][typeURL] = r
}

func (l *replyLog) received(stream streamID, typeURL, nonce, heldVersion string, rejection *status.Status) {
	l.mu.Lock()
	defer l.mu.Unlock()
	answered, ok := l.unanswered[stream][typeURL]
	if !ok || answered.nonce != nonce {
		return
	}
	// Later requests with this nonce only change the subscription.
	delete(l.unanswered[stream], typeURL)

	if l.replies[typeURL] == nil {
		l.replies[typeURL] = map[string]reply{}
	}
	previous := l.replies[typeURL][answered.version]
	if rejection != nil && rejection.Message != previous.Detail {
		log.Printf("NACK of %s version %s: %s", typeURL, answered.version, rejection.Message)
	}
	if rejection != nil && previous.Count > 0 && !previous.Accepted {
		heldVersion = previous.HeldVersion
	}
	l.replies[typeURL][answered.version] = reply{rejection == nil, rejection.GetMessage(), heldVersion, previous.Count + 1}
	close(l.changed)
	l.changed = make(chan struct{})
}

func (l *replyLog) closed(stream streamID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.unanswered, stream)
}

// forget drops a type's replies. A version recurs when its content does, and must then be answered anew.
func (l *replyLog) forget(typeURL string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.replies, typeURL)
}

// await blocks until a client has answered this version.
func (l *replyLog) await(ctx context.Context, typeURL, version string) (reply, error) {
	for {
		l.mu.Lock()
		found, ok := l.replies[typeURL][version]
		changed := l.changed
		l.mu.Unlock()
		if ok {
			return found, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return reply{}, ctx.Err()
		}
	}
}
