package rest

import (
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"unicode"
)

// Document is an OpenAPI 3.1 document. It is derived from the routes and their
// Go types, so it cannot fall behind them.
type Document struct {
	OpenAPI string `json:"openapi"`
	Info    struct {
		Title       string `json:"title"`
		Version     string `json:"version"`
		Description string `json:"description"`
	} `json:"info"`
	// Paths holds the operations by path, and then by method in lower case.
	Paths      map[string]map[string]Operation `json:"paths"`
	Security   []map[string][]string           `json:"security"`
	Components struct {
		Schemas         map[string]*Schema `json:"schemas"`
		SecuritySchemes map[string]Schema  `json:"securitySchemes"`
	} `json:"components"`
}

// Operation is one method of one path.
type Operation struct {
	ID         string             `json:"operationId"`
	Summary    string             `json:"summary,omitempty"`
	Tags       []string           `json:"tags"`
	Parameters []parameter        `json:"parameters,omitempty"`
	Body       *payload           `json:"requestBody,omitempty"`
	Responses  map[string]payload `json:"responses"`
	// Applications says that an application's certificate may call it.
	Applications bool `json:"x-applications"`
}

type parameter struct {
	Name     string `json:"name"`
	In       string `json:"in"`
	Required bool   `json:"required,omitempty"`
	Schema   Schema `json:"schema"`
}

type payload struct {
	Description string `json:"description,omitempty"`
	Required    bool   `json:"required,omitempty"`
	Content     struct {
		JSON struct {
			Schema *Schema `json:"schema"`
		} `json:"application/json"`
	} `json:"content"`
}

// Describe gives a route that has been added its line in the OpenAPI document.
func Describe(s *Server, pattern, summary string) { s.endpoint(pattern).summary = summary }

// ServeDocument adds GET /v1/openapi.json, which also describes routes that are added later.
func ServeDocument(s *Server) {
	const pattern = "GET /v1/openapi.json"
	Handle(s, pattern, func(*http.Request) (Document, error) { return s.document(), nil })
	Open(s, pattern)
	Describe(s, pattern, "This document.")
	s.endpoint(pattern).answer = reflect.TypeFor[struct{}]() // OpenAPI has a schema of its own
}

func (s *Server) document() Document {
	d := Document{OpenAPI: "3.1.0", Paths: map[string]map[string]Operation{}}
	d.Info.Title, d.Info.Version = "olsdn controller", "1"
	d.Info.Description = "Routes and fields are only ever added. The Unix socket and the loopback address need no certificate."
	d.Security = []map[string][]string{{}, {"certificate": {}}}
	d.Components.SecuritySchemes = map[string]Schema{"certificate": {
		Type: schemaType{"mutualTLS"}, Description: "An admin's or an application's, from the mesh's CA.",
	}}
	types := schemas{byName: map[string]*Schema{}, names: map[reflect.Type]string{}}
	for _, path := range slices.Sorted(maps.Keys(s.routes)) {
		methods := map[string]Operation{}
		for _, method := range slices.Sorted(maps.Keys(s.routes[path])) {
			methods[strings.ToLower(method)] = s.routes[path][method].operation(method, path, types)
		}
		d.Paths[strings.ReplaceAll(path, "...}", "}")] = methods
	}
	d.Components.Schemas = types.byName
	return d
}

func (e *endpoint) operation(method, path string, types schemas) Operation {
	content := func(description string, t reflect.Type) (p payload) {
		p.Description, p.Content.JSON.Schema = description, types.of(t)
		return p
	}
	segments := strings.Split(strings.TrimPrefix(path, "/v1/"), "/")
	op := Operation{
		ID: strings.ToLower(method), Summary: e.summary, Tags: segments[:1], Applications: e.open,
		Responses: map[string]payload{
			"200":     content("Done.", e.answer),
			"default": content("A refusal.", reflect.TypeFor[errorBody]()),
		},
	}
	text := Schema{Type: schemaType{"string"}}
	for _, segment := range segments {
		if name, is := strings.CutPrefix(segment, "{"); is {
			op.Parameters = append(op.Parameters, parameter{strings.TrimRight(name, ".}"), "path", true, text})
			op.ID += "By"
		}
		for _, word := range strings.FieldsFunc(segment, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
			op.ID += capital(word)
		}
	}
	for _, name := range e.parameters {
		op.Parameters = append(op.Parameters, parameter{name, "query", false, text})
	}
	if e.body != nil {
		body := content("", e.body)
		body.Required, op.Body = true, &body
	}
	return op
}

func capital(word string) string { return strings.ToUpper(word[:1]) + word[1:] }
