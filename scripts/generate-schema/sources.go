package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
)

const envoyModule = "github.com/envoyproxy/go-control-plane/envoy"

var wantedGoPackage = regexp.MustCompile(
	`^` + envoyModule + `/.*/v3(alpha)?$|^istio\.io/api/envoy/|^github\.com/cncf/xds/go/(xds|udpa)/(type|core)/`)

type source struct {
	file *descriptorpb.FileDescriptorProto
	// The Go module and version that the file came from.
	module string
	// False for a file that is kept only if a field refers to one of its types.
	wanted bool
}

// readSources takes descriptors from the Go source text, which spares compiling several hundred packages.
func readSources() []*source {
	list := exec.Command("go", "list", "-e", "-deps", "-f",
		"{{if .Module}}{{.ImportPath}}\t{{.Dir}}\t{{.Module.Path}} {{.Module.Version}}{{end}}",
		envoyModule+"/...", "istio.io/api/envoy/...", "github.com/cncf/xds/go/...", "google.golang.org/protobuf/types/known/...")
	list.Stderr = os.Stderr
	var sources []*source
	for _, line := range strings.Split(string(must(list.Output())), "\n") {
		columns := strings.Split(line, "\t")
		if len(columns) != 3 {
			continue
		}
		for _, path := range must(filepath.Glob(filepath.Join(columns[1], "*.pb.go"))) {
			if raw := rawDescriptor(path); raw != nil {
				file := &descriptorpb.FileDescriptorProto{}
				check(proto.Unmarshal(raw, file))
				sources = append(sources, &source{file, columns[2], wantedGoPackage.MatchString(columns[0])})
			}
		}
	}
	return sources
}

func rawDescriptor(path string) []byte {
	var raw []byte
	for _, declaration := range must(parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)).Decls {
		group, ok := declaration.(*ast.GenDecl)
		if !ok {
			continue
		}
		for _, spec := range group.Specs {
			if value, ok := spec.(*ast.ValueSpec); ok && strings.HasSuffix(value.Names[0].Name, "_rawDesc") {
				raw = literalBytes(value.Values[0])
			}
		}
	}
	return raw
}

// literalBytes reads both forms that protoc-gen-go has written: joined strings and a byte slice.
func literalBytes(expression ast.Expr) []byte {
	var bytes []byte
	ast.Inspect(expression, func(node ast.Node) bool {
		if literal, ok := node.(*ast.BasicLit); ok {
			if literal.Kind == token.STRING {
				bytes = append(bytes, must(strconv.Unquote(literal.Value))...)
			} else {
				bytes = append(bytes, byte(must(strconv.ParseUint(literal.Value, 0, 8))))
			}
		}
		return true
	})
	return bytes
}
