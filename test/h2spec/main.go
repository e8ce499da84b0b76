// Runs h2spec, strict cases included, against a port on loopback. The last line of output lists the results as JSON.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/summerwind/h2spec/config"
	"github.com/summerwind/h2spec/generic"
	"github.com/summerwind/h2spec/hpack"
	"github.com/summerwind/h2spec/http2"
	"github.com/summerwind/h2spec/spec"
)

type result struct {
	Name    string `json:"name"`
	Outcome string `json:"outcome"`
}

func collect(group *spec.TestGroup) (results []result) {
	for _, test := range append(group.Tests, group.StrictTests...) {
		outcome := "passed"
		if test.Result == nil || test.Result.Skipped {
			outcome = "skipped"
		} else if test.Result.Failed {
			outcome = "failed"
		}
		results = append(results, result{group.ID() + " " + test.Desc, outcome})
	}
	for _, child := range group.Groups {
		results = append(results, collect(child)...)
	}
	return results
}

func main() {
	port := flag.Int("port", 0, "the port on 127.0.0.1 to test")
	flag.Parse()
	if *port == 0 {
		log.Fatal("-port is required")
	}
	settings := &config.Config{
		Host: "127.0.0.1", Port: *port, Path: "/", Timeout: 2 * time.Second, MaxHeaderLen: 4000, Strict: true,
	}
	var results []result
	for _, group := range []*spec.TestGroup{generic.Spec(), http2.Spec(), hpack.Spec()} {
		group.Test(settings)
		results = append(results, collect(group)...)
	}
	line, err := json.Marshal(results)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("\n%s\n", line)
}
