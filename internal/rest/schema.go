package rest

import (
	"cmp"
	"encoding"
	"encoding/json"
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"
	"time"
)

// Schema is as much of JSON Schema as describes what encoding/json does with a Go type.
type Schema struct {
	Ref         string             `json:"$ref,omitempty"`
	Type        schemaType         `json:"type,omitempty"`
	Format      string             `json:"format,omitempty"`
	Description string             `json:"description,omitempty"`
	Enum        []Code             `json:"enum,omitempty"`
	Items       *Schema            `json:"items,omitempty"`
	Properties  map[string]*Schema `json:"properties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Values      *Schema            `json:"additionalProperties,omitempty"`
	AnyOf       []*Schema          `json:"anyOf,omitempty"`
}

// schemaType is one of JSON's types, or several.
type schemaType []string

func (t schemaType) MarshalJSON() ([]byte, error) {
	if len(t) == 1 {
		return json.Marshal(t[0])
	}
	return json.Marshal([]string(t))
}

func (t *schemaType) UnmarshalJSON(text []byte) error {
	if *t = make(schemaType, 1); text[0] == '"' {
		return json.Unmarshal(text, &(*t)[0])
	}
	return json.Unmarshal(text, (*[]string)(t))
}

// schemas collects the named structs of a document.
type schemas struct {
	byName map[string]*Schema
	names  map[reflect.Type]string
}

func (s schemas) of(t reflect.Type) *Schema {
	is := func(name, format string) *Schema { return &Schema{Type: schemaType{name}, Format: format} }
	switch kind, pointer := t.Kind(), reflect.PointerTo(t); {
	case kind == reflect.Pointer:
		return s.of(t.Elem())
	case t == reflect.TypeFor[time.Time]():
		return is("string", "date-time")
	case t == reflect.TypeFor[Code]():
		return &Schema{Type: schemaType{"string"}, Enum: slices.Sorted(maps.Keys(statusOf))}
	case kind == reflect.Interface, pointer.Implements(reflect.TypeFor[json.Marshaler]()):
		return &Schema{}
	case kind == reflect.String, pointer.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return is("string", "")
	case kind == reflect.Bool:
		return is("boolean", "")
	case kind == reflect.Float32, kind == reflect.Float64:
		return is("number", "")
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return is("string", "byte")
	case kind == reflect.Slice, kind == reflect.Array:
		return &Schema{Type: schemaType{"array"}, Items: s.of(t.Elem())}
	case kind == reflect.Map:
		return &Schema{Type: schemaType{"object"}, Values: s.of(t.Elem())}
	case kind == reflect.Struct:
		return s.object(t)
	default:
		return is("integer", "int64")
	}
}

func (s schemas) object(t reflect.Type) *Schema {
	name, known := s.names[t]
	if !known {
		object := &Schema{Type: schemaType{"object"}, Properties: map[string]*Schema{}}
		if name, _, _ = strings.Cut(t.Name(), "["); name == "" {
			return s.addFields(object, t)
		}
		name = capital(strings.TrimPrefix(path.Base(t.PkgPath()), "api") + capital(name))
		for s.byName[name] != nil {
			name += "_"
		}
		s.names[t], s.byName[name] = name, object // first, since a type may hold itself
		s.addFields(object, t)
	}
	return &Schema{Ref: "#/components/schemas/" + name}
}

func (s schemas) addFields(object *Schema, t reflect.Type) *Schema {
	for f := range t.Fields() {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		kind, inner := f.Type.Kind(), f.Type
		if kind == reflect.Pointer {
			inner = inner.Elem()
		}
		if f.Anonymous && name == "" && inner.Kind() == reflect.Struct {
			embedded := s.addFields(&Schema{Properties: map[string]*Schema{}}, inner)
			maps.Copy(embedded.Properties, object.Properties) // the outer field wins
			if object.Properties = embedded.Properties; kind != reflect.Pointer {
				object.Required = append(object.Required, embedded.Required...)
			}
			continue
		}
		if !f.IsExported() || name == "-" {
			continue
		}
		name = cmp.Or(name, f.Name)
		field := s.of(f.Type)
		if strings.Contains(options, "string") {
			field = &Schema{Type: schemaType{"string"}}
		}
		if !strings.Contains(options, "omit") {
			object.Required = append(object.Required, name)
			if kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map {
				field = field.orNull()
			}
		}
		field.Description, object.Properties[name] = f.Tag.Get("doc"), field
	}
	slices.Sort(object.Required)
	object.Required = slices.Compact(object.Required)
	return object
}

func (s *Schema) orNull() *Schema {
	if s.Ref != "" {
		return &Schema{AnyOf: []*Schema{s, {Type: schemaType{"null"}}}}
	}
	if s.Type != nil {
		s.Type = append(s.Type, "null")
	}
	return s
}
