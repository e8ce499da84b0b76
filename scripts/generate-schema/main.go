// Command generate-schema writes one compact JSON file for each proto package into the given folder.
// src/schema/descriptor.ts describes the format.
package main

import (
	"encoding/json"
	"log"
	"os"
	"path/filepath"
	"strings"

	udpa "github.com/cncf/xds/go/udpa/annotations"
	"github.com/envoyproxy/protoc-gen-validate/validate"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
)

type field struct {
	Name       string          `json:"name"`
	Number     int32           `json:"number"`
	Kind       string          `json:"kind"`
	TypeName   string          `json:"typeName,omitempty"`
	JSONName   string          `json:"jsonName,omitempty"`
	Repeated   bool            `json:"repeated,omitempty"`
	MapKey     string          `json:"mapKey,omitempty"`
	Oneof      string          `json:"oneof,omitempty"`
	Optional   bool            `json:"optional,omitempty"`
	Sensitive  bool            `json:"sensitive,omitempty"`
	Deprecated bool            `json:"deprecated,omitempty"`
	Rules      json.RawMessage `json:"rules,omitempty"`
}

type message struct {
	Fields         []field  `json:"fields"`
	RequiredOneofs []string `json:"requiredOneofs,omitempty"`
}

type protoPackage struct {
	Generated string              `json:"generated"`
	Messages  map[string]message  `json:"messages"`
	Enums     map[string][][2]any `json:"enums"`
}

type generator struct {
	owners   map[string]*source
	added    map[*source]bool
	packages map[string]*protoPackage
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: generate-schema OUTPUT_FOLDER")
	}
	g := generator{map[string]*source{}, map[*source]bool{}, map[string]*protoPackage{}}
	sources := readSources()
	for _, s := range sources {
		g.index(s, s.file.GetPackage(), s.file.MessageType, s.file.EnumType)
	}
	for _, s := range sources {
		if s.wanted {
			g.addFile(s)
		}
	}
	for _, name := range []string{"Any", "BoolValue", "Duration", "Empty", "FieldMask", "Struct", "Timestamp"} {
		g.addOwnerOf("google.protobuf." + name)
	}

	folder := os.Args[1]
	check(os.MkdirAll(folder, 0o755))
	for _, stale := range must(filepath.Glob(filepath.Join(folder, "*.json"))) {
		check(os.Remove(stale))
	}
	for name, contents := range g.packages {
		check(os.WriteFile(filepath.Join(folder, name+".json"), append(must(json.Marshal(contents)), '\n'), 0o644))
	}
}

func (g generator) index(s *source, scope string, messages []*descriptorpb.DescriptorProto, enums []*descriptorpb.EnumDescriptorProto) {
	for _, enum := range enums {
		g.owners[scope+"."+enum.GetName()] = s
	}
	for _, m := range messages {
		g.owners[scope+"."+m.GetName()] = s
		g.index(s, scope+"."+m.GetName(), m.NestedType, m.EnumType)
	}
}

func (g generator) addOwnerOf(typeName string) {
	owner := g.owners[typeName]
	if owner == nil {
		log.Fatalf("no module defines %s", typeName)
	}
	g.addFile(owner)
}

func (g generator) addFile(s *source) {
	if g.added[s] {
		return
	}
	g.added[s] = true
	name := s.file.GetPackage()
	if g.packages[name] == nil {
		credit := "by scripts/generate-schema from " + s.module + "; do not edit; see proto/README.md"
		g.packages[name] = &protoPackage{credit, map[string]message{}, map[string][][2]any{}}
	}
	g.addTypes(s.file, "", s.file.MessageType, s.file.EnumType)
}

func (g generator) addTypes(file *descriptorpb.FileDescriptorProto, prefix string, messages []*descriptorpb.DescriptorProto, enums []*descriptorpb.EnumDescriptorProto) {
	into := g.packages[file.GetPackage()]
	for _, enum := range enums {
		name := prefix + enum.GetName()
		for _, value := range enum.Value {
			into.Enums[name] = append(into.Enums[name], [2]any{value.GetName(), value.GetNumber()})
		}
	}
	for _, m := range messages {
		if m.GetOptions().GetMapEntry() {
			continue
		}
		out := message{Fields: []field{}}
		for _, f := range m.Field {
			out.Fields = append(out.Fields, g.describeField(file, m, f))
		}
		for _, oneof := range m.OneofDecl {
			if proto.GetExtension(oneof.GetOptions(), validate.E_Required).(bool) {
				out.RequiredOneofs = append(out.RequiredOneofs, oneof.GetName())
			}
		}
		into.Messages[prefix+m.GetName()] = out
		g.addTypes(file, prefix+m.GetName()+".", m.NestedType, m.EnumType)
	}
}

func (g generator) describeField(file *descriptorpb.FileDescriptorProto, parent *descriptorpb.DescriptorProto, f *descriptorpb.FieldDescriptorProto) field {
	out := field{
		Name:       f.GetName(),
		Number:     f.GetNumber(),
		Repeated:   f.GetLabel() == descriptorpb.FieldDescriptorProto_LABEL_REPEATED,
		Sensitive:  proto.GetExtension(f.GetOptions(), udpa.E_Sensitive).(bool),
		Deprecated: f.GetOptions().GetDeprecated(),
	}
	if f.JsonName != nil && f.GetJsonName() != camelCase(f.GetName()) {
		out.JSONName = f.GetJsonName()
	}
	out.Optional = f.GetProto3Optional() || (file.GetSyntax() != "proto3" && !out.Repeated)
	if f.OneofIndex != nil && !f.GetProto3Optional() {
		out.Oneof = parent.OneofDecl[f.GetOneofIndex()].GetName()
	}
	if proto.HasExtension(f.GetOptions(), validate.E_Rules) {
		rules := proto.GetExtension(f.GetOptions(), validate.E_Rules).(*validate.FieldRules)
		out.Rules = must(protojson.MarshalOptions{UseProtoNames: true}.Marshal(rules))
	}
	value := f
	for _, nested := range parent.NestedType {
		if nested.GetOptions().GetMapEntry() && strings.HasSuffix(f.GetTypeName(), "."+parent.GetName()+"."+nested.GetName()) {
			out.Repeated, out.MapKey, value = false, kindOf(nested.Field[0]), nested.Field[1]
		}
	}
	out.Kind = kindOf(value)
	if value.TypeName != nil {
		out.TypeName = strings.TrimPrefix(value.GetTypeName(), ".")
		g.addOwnerOf(out.TypeName)
	}
	return out
}

func kindOf(f *descriptorpb.FieldDescriptorProto) string {
	return strings.ToLower(strings.TrimPrefix(f.GetType().String(), "TYPE_"))
}

func camelCase(name string) string {
	words := strings.Split(name, "_")
	for i := 1; i < len(words); i++ {
		if words[i] != "" {
			words[i] = strings.ToUpper(words[i][:1]) + words[i][1:]
		}
	}
	return strings.Join(words, "")
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
