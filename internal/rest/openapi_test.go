package rest

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"testing"
	"time"
)

type tree struct {
	note
	At       time.Time      `json:"at,omitzero" doc:"when"`
	Addr     netip.Addr     `json:"addr"`
	Children []tree         `json:"children"`
	Counts   map[string]int `json:"counts,omitempty"`
	Secret   string         `json:"-"`
}

func TestTheDocumentFollowsTheRoutes(t *testing.T) {
	s := NewServer()
	ServeDocument(s)
	const pattern = "PUT /v1/trees/{name}"
	HandleBody(s, pattern, func(*http.Request, note) (tree, error) { return tree{}, nil }, "dry")
	Describe(s, pattern, "Plant one.")
	var d Document
	if err := json.Unmarshal(must(json.Marshal(s.document())), &d); err != nil {
		t.Fatal(err)
	}
	if len(d.Paths) != 2 || !d.Paths["/v1/openapi.json"]["get"].Applications {
		t.Errorf("got the paths %v", d.Paths)
	}
	ref := func(name string) string {
		return `"content":{"application/json":{"schema":{"$ref":"#/components/schemas/` + name + `"}}}`
	}
	for _, c := range []struct{ got, want string }{
		{
			string(must(json.Marshal(d.Paths["/v1/trees/{name}"]))),
			`{"put":{"operationId":"putTreesByName","summary":"Plant one.","tags":["trees"],"parameters":[` +
				`{"name":"name","in":"path","required":true,"schema":{"type":"string"}},{"name":"dry","in":"query","schema":{"type":"string"}}],` +
				`"requestBody":{"required":true,` + ref("RestNote") + `},"responses":{"200":{"description":"Done.",` + ref("RestTree") +
				`},"default":{"description":"A refusal.",` + ref("RestErrorBody") + `}},"x-applications":false}}`,
		},
		{
			string(must(json.Marshal(d.Components.Schemas["RestTree"]))),
			`{"type":"object","properties":{"addr":{"type":"string"},"at":{"type":"string","format":"date-time","description":"when"},` +
				`"children":{"type":["array","null"],"items":{"$ref":"#/components/schemas/RestTree"}},` +
				`"counts":{"type":"object","additionalProperties":{"type":"integer","format":"int64"}},"text":{"type":"string"}},` +
				`"required":["addr","children","text"]}`,
		},
	} {
		if c.got != c.want {
			t.Errorf("got  %s\nwant %s", c.got, c.want)
		}
	}
}
