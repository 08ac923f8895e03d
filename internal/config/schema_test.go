package config

import (
	"bytes"
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"gopkg.in/yaml.v3"
)

// validator checks YAML against the schema with another party's implementation.
func validator(t *testing.T) func(text []byte) error {
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	text, err := JSONSchema()
	must(err)
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	must(err)
	compiler := jsonschema.NewCompiler()
	must(compiler.AddResource("schema.json", document))
	compiled, err := compiler.Compile("schema.json")
	must(err)
	return func(text []byte) error {
		var value any
		must(yaml.Unmarshal(text, &value))
		asJSON, err := json.Marshal(value)
		must(err)
		value, err = jsonschema.UnmarshalJSON(bytes.NewReader(asJSON))
		must(err)
		return compiled.Validate(value)
	}
}

func TestSchemaAcceptsTheExamplesAndWhatConvertWrites(t *testing.T) {
	validate := validator(t)
	examples := glob(t, "../../configs/examples/*", "../../tests/dropin/testdata/*.conf")
	if len(examples) == 0 {
		t.Fatal("no examples")
	}
	for _, file := range examples {
		cfg, _, err := Load(file)
		if err != nil {
			t.Fatal(err)
		}
		converted, _ := cfg.YAML() // the schema refuses an empty text
		if err := validate(converted); err != nil {
			t.Errorf("%s, converted: %v", file, err)
		}
		if text, _ := os.ReadFile(file); strings.HasSuffix(file, ".yaml") {
			if err := validate(text); err != nil {
				t.Errorf("%s: %v", file, err)
			}
		}
	}
}

func TestSchemaAcceptsWhatTheManualShows(t *testing.T) {
	validate, checked := validator(t), 0
	for _, page := range glob(t, "../../docs/*.md") {
		text, _ := os.ReadFile(page) // too few are then checked
		for _, block := range regexp.MustCompile("(?s)\n```yaml\n(.*?\n)```").FindAllSubmatch(text, -1) {
			if _, _, err := (files{"f.yaml": string(block[1])}).load(t, "f.yaml"); err != nil {
				continue // a part of a file, or of another kind
			}
			checked++
			if err := validate(block[1]); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
	if checked < 2 {
		t.Errorf("only %d blocks were checked", checked)
	}
}

func TestSchemaAndLoaderAgree(t *testing.T) {
	validate := validator(t)
	for text, good := range map[string]bool{
		"olsr: {interfaces: a, willingness: 7, probe_interval: off, set_ip_forward: no}":    true,
		"olsr: {interfaces: {name: a, link_quality_multipliers: {default: 0.5}}}":           true,
		"olsr: {interfaces: a, routes: {table: 9, priority: 90}, link_quality: {level: 0}}": true,
		"olsr: {interfaces: a, plugins: {txtinfo: , x: [{a: [1, b]}, {a: c}]}}\nmetrics:":   true,
		"olsr: {interfases: a}":                                         false,
		"olsr: {interfaces: [{mode: ether}]}":                           false,
		"olsr: {interfaces: [{name: a, mode: radio}]}":                  false,
		"olsr: {interfaces: a, interface_defaults: {name: b}}":          false,
		"olsr: {interfaces: a, willingness: 8}":                         false,
		"olsr: {interfaces: a, routes: {protocol: 256}}":                false,
		"olsr: {interfaces: a, probe_interval: 100}":                    false,
		"olsr: {interfaces: a, set_ip_forward: maybe}":                  false,
		"olsr: {interfaces: a, plugins: [txtinfo]}":                     false,
		"olsr: {interfaces: a}\ngateway: {capacity: 20Mbit}":            false,
		"olsr: {interfaces: a}\ngateway: {uplink: b, capacity: 20Mbps}": false,
		"olsr: {interfaces: a}\nversion: 2":                             false,
	} {
		_, _, loadErr := files{"f.yaml": text}.load(t, "f.yaml")
		if err := validate([]byte(text)); (err == nil) != good || (loadErr == nil) != good {
			t.Errorf("%s\nthe schema says %v\nthe loader says %v", text, err, loadErr)
		}
	}
}
