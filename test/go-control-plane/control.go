package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"sync"
	"time"

	"github.com/envoyproxy/go-control-plane/pkg/cache/v3"
)

const longPollLimit = 30 * time.Second

type controlAPI struct {
	snapshots cache.SnapshotCache
	replies   *replyLog
	streams   *streamList

	mu       sync.Mutex
	current  *cache.Snapshot
	versions map[string]string // by type URL
}

func (api *controlAPI) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("PUT /snapshot", updateHandler(api.setSnapshot))
	mux.HandleFunc("PATCH /snapshot", updateHandler(api.patchSnapshot))
	mux.HandleFunc("GET /reply", api.getReply)
	mux.HandleFunc("GET /streams", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, api.streams.list()) })
	return mux
}

// setSnapshot replaces every resource, and returns each type's version.
func (api *controlAPI) setSnapshot(document []byte) (map[string]string, error) {
	snapshot, err := parseSnapshot(document)
	if err != nil {
		return nil, err
	}
	api.mu.Lock()
	defer api.mu.Unlock()
	return api.publish(snapshot)
}

// patchSnapshot adds or replaces the given resources, keeps the rest, and returns each type's version.
func (api *controlAPI) patchSnapshot(document []byte) (map[string]string, error) {
	patch, err := parseSnapshot(document)
	if err != nil {
		return nil, err
	}
	api.mu.Lock()
	defer api.mu.Unlock()
	if api.current == nil {
		return nil, errors.New("there is no snapshot to patch")
	}
	snapshot, err := overlay(api.current, patch)
	if err != nil {
		return nil, err
	}
	return api.publish(snapshot)
}

// publish needs api.mu held.
func (api *controlAPI) publish(snapshot *cache.Snapshot) (map[string]string, error) {
	versions := map[string]string{}
	for _, typeURL := range servedTypes {
		versions[typeURL] = snapshot.GetVersion(typeURL)
		if versions[typeURL] != api.versions[typeURL] {
			api.replies.forget(typeURL)
		}
	}
	api.current, api.versions = snapshot, versions
	// Responses keep this context after the call, so it cannot be the HTTP request's.
	return versions, api.snapshots.SetSnapshot(context.Background(), snapshotKey, snapshot)
}

func updateHandler(update func(document []byte) (map[string]string, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		document, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		versions, err := update(document)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		writeJSON(w, versions)
	}
}

// getReply waits for the ACK or NACK of the current version of ?type_url=.
func (api *controlAPI) getReply(w http.ResponseWriter, r *http.Request) {
	typeURL := r.URL.Query().Get("type_url")
	api.mu.Lock()
	version, ok := api.versions[typeURL]
	api.mu.Unlock()
	if !ok {
		http.Error(w, fmt.Sprintf("no snapshot has the type %q", typeURL), http.StatusNotFound)
		return
	}

	ctx, cancel := context.WithTimeout(r.Context(), longPollLimit)
	defer cancel()
	found, err := api.replies.await(ctx, typeURL, version)
	if err != nil {
		http.Error(w, fmt.Sprintf("no client answered version %s of %s", version, typeURL), http.StatusGatewayTimeout)
		return
	}
	writeJSON(w, struct {
		Version string `json:"version"`
		reply
	}{version, found})
}

func writeJSON(w http.ResponseWriter, value any) {
	w.Header().Set("content-type", "application/json")
	if err := json.NewEncoder(w).Encode(value); err != nil {
		log.Printf("control API: %v", err)
	}
}
