package config

import (
	"encoding"
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// schema is the part of JSON Schema, draft 7, that the settings need. Editors know that draft best.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Enum        []json.RawMessage  `json:"enum,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     json.Number        `json:"minimum,omitempty"`
	Maximum     json.Number        `json:"maximum,omitempty"`
	Default     json.RawMessage    `json:"default,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Others      json.RawMessage    `json:"additionalProperties,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
}

const (
	durationPattern = `^(off|0|([0-9.]+ ?(ns|us|µs|ms|s|m|h) ?)+)$`
	ratePattern     = `^[0-9.]+ ?[kKmMgG]?[bB]it(/s)?$`
)

// JSONSchema describes the YAML file: its keys, types, ranges and defaults. It
// follows the same tags as the decoder. What takes more than one value to
// judge, and the form of addresses, is left to loading.
func JSONSchema() ([]byte, error) {
	root := sectionSchema(reflect.ValueOf(new(Config)).Elem())
	root.Dialect, root.Title, root.Type = "http://json-schema.org/draft-07/schema#", "olsdn.yaml", []string{"object"}
	root.Properties["version"] = &schema{Enum: literals(yamlVersion)}
	text, err := json.MarshalIndent(root, "", "  ")
	return append(text, '\n'), err
}

// sectionSchema takes a struct that holds its defaults.
func sectionSchema(v reflect.Value) *schema {
	s := &schema{Type: []string{"object", "null"}, Properties: map[string]*schema{}, Others: json.RawMessage("false")}
	for f := range fields(v) {
		s.Properties[f.key] = fieldSchema(f)
		if f.tag.Get("required") != "" {
			s.Type, s.Required = []string{"object"}, append(s.Required, f.key)
		}
	}
	return s
}

// fieldSchema has the cases of yamlDecoder.decode.
func fieldSchema(f field) *schema {
	switch dst := f.ptr().(type) {
	case **Instance:
		s := sectionSchema(reflect.ValueOf(DefaultInstance(f.key == "olsr6")).Elem())
		s.Properties["import"] = &schema{Type: []string{"string"}, Description: "An olsrd.conf or UCI file to start from."}
		return s
	case *[]Interface:
		settings := sectionSchema(reflect.ValueOf(new(defaultInterface())).Elem())
		settings.Type, settings.Required = []string{"object"}, []string{"name"}
		return listSchema(&schema{AnyOf: []*schema{{Type: []string{"string"}}, settings}})
	case *Interface:
		s := sectionSchema(reflect.ValueOf(dst).Elem())
		delete(s.Properties, "name")
		return s
	case *[]Multiplier:
		return mapSchema(&schema{Type: []string{"number"}, Minimum: "0"})
	case *[]Plugin:
		value := &schema{Type: []string{"string", "number", "boolean"}}
		return mapSchema(listSchema(mapSchema(&schema{AnyOf: []*schema{value, {Type: []string{"array"}, Items: value}}})))
	}
	switch t := f.value.Type(); {
	case t.Kind() == reflect.Pointer:
		return fieldSchema(fresh(t.Elem()))
	case isSection(t):
		return sectionSchema(f.value)
	case t.Kind() == reflect.Slice:
		return listSchema(fieldSchema(fresh(t.Elem())))
	}
	s := scalarSchema(f)
	if text := scalarText(f.value); !f.value.IsZero() || f.value.Kind() == reflect.Bool {
		s.Default = literals(text)[0]
	}
	return s
}

func fresh(t reflect.Type) field {
	v := reflect.New(t).Elem()
	setDefaults(v)
	return field{value: v}
}

// listSchema lets one value stand for a list of one.
func listSchema(item *schema) *schema {
	return &schema{AnyOf: []*schema{{Type: []string{"array", "null"}, Items: item}, item}}
}

func mapSchema(value *schema) *schema {
	others, _ := json.Marshal(value) // it holds only what this file has written
	return &schema{Type: []string{"object", "null"}, Others: others}
}

func scalarSchema(f field) *schema {
	if words := f.tag.Get("oneof"); words != "" {
		return &schema{Enum: literals(strings.Split(words, ",")...)}
	}
	low, high, bounded := strings.Cut(f.tag.Get("range"), ",")
	var bounds string
	if bounded {
		bounds = " From " + low + " to " + high + "."
	}
	switch f.ptr().(type) {
	case *time.Duration:
		// A reader of YAML 1.1 turns "off" into false.
		return &schema{Description: "A time with its unit, such as 500ms or 2s." + bounds, AnyOf: []*schema{
			{Type: []string{"string"}, Pattern: durationPattern}, {Enum: literals("0", "false")},
		}}
	case *Rate:
		return &schema{Description: "A rate with its unit, such as 20Mbit." + bounds, Type: []string{"string"}, Pattern: ratePattern}
	case encoding.TextUnmarshaler:
		return &schema{Type: []string{"string", "integer"}}
	}
	s := &schema{Minimum: json.Number(low), Maximum: json.Number(high)}
	switch v := f.value; {
	case v.Kind() == reflect.Bool:
		s.Enum = literals("true", "false", "yes", "no", "on", "off", "enabled", "disabled", "1", "0")
	case v.Kind() == reflect.String:
		s.Type = []string{"string", "number"}
	case v.CanFloat():
		s.Type = []string{"number"}
	default:
		if s.Type = []string{"integer"}; !bounded && v.CanUint() {
			s.Minimum, s.Maximum = "0", json.Number(strconv.FormatUint(1<<v.Type().Bits()-1, 10))
		}
	}
	return s
}

// literals turns words into what YAML makes of them: a number, a boolean or a string.
func literals(words ...string) (values []json.RawMessage) {
	for _, word := range words {
		value := []byte(word)
		if !json.Valid(value) {
			value, _ = json.Marshal(word) // a string cannot fail
		}
		values = append(values, value)
	}
	return values
}
