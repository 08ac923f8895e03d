package flows

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
)

func TestTheOpenAPIDocumentIsTheAPI(t *testing.T) {
	t.Parallel()
	c, ctx := startController(t, 6), t.Context()
	admin, application := c.rest(pki.Admin, "root"), c.rest(pki.Application, "phone")
	var d rest.Document
	labtest.Must(t, application.Get(ctx, "/v1/openapi.json", &d))
	add(t, c.client(pki.Admin, "root"), udpTo(1, 1e5))

	showOthersFlows := []string{"traffic", "measurements", "events", "policies", "backup"}
	for path, operations := range d.Paths {
		filled := regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, "x")
		methods := strings.ToUpper(strings.Join(slices.Sorted(maps.Keys(operations)), ", "))
		if got := wantRefusal(t, admin.Do(ctx, http.MethodOptions, filled, nil, nil), rest.WrongMethod); !strings.HasSuffix(got.Message, "only "+methods) {
			t.Errorf("%s is said to take %s, but %s", path, methods, got.Message)
		}
		for method, op := range operations {
			// The unknown parameter keeps any handler from running.
			err := application.Do(ctx, strings.ToUpper(method), filled+"?unknown=1", nil, nil)
			if !op.Applications {
				wantRefusal(t, err, rest.Forbidden)
				continue
			}
			wantRefusal(t, err, rest.BadRequest)
			if group := op.Tags[0]; method != "get" && group != "flows" || slices.Contains(showOthersFlows, group) {
				t.Errorf("applications may %s %s", method, path)
			}
		}
	}
	for _, path := range []string{"/v1/flows", "/v1/quotas", "/v1/topology", "/v1/policies", "/v1/gateways", "/v1/pki"} {
		var answer any
		labtest.Must(t, admin.Get(ctx, path, &answer))
		if err := conforms(d, d.Paths[path]["get"].Responses["200"].Content.JSON.Schema, answer); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

// conforms is stricter than JSON Schema: a field that the schema does not name is a fault.
func conforms(d rest.Document, s *rest.Schema, value any) (faults error) {
	is := func(types ...string) bool {
		return slices.ContainsFunc(types, func(name string) bool { return slices.Contains(s.Type, name) })
	}
	switch {
	case s == nil:
		return errors.New("not in the document")
	case s.Ref != "":
		return conforms(d, d.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")], value)
	case s.AnyOf != nil && value != nil:
		return conforms(d, s.AnyOf[0], value)
	case s.Type == nil:
		return nil
	}
	fits := false
	switch v := value.(type) {
	case nil:
		fits = is("null")
	case bool:
		fits = is("boolean")
	case string:
		fits = is("string")
	case float64:
		fits = is("number", "integer")
	case []any:
		fits = is("array")
		for _, item := range v {
			faults = errors.Join(faults, conforms(d, s.Items, item))
		}
	case map[string]any:
		fits = is("object") && !slices.ContainsFunc(s.Required, func(name string) bool { _, has := v[name]; return !has })
		for name, field := range v {
			if err := conforms(d, cmp.Or(s.Properties[name], s.Values), field); err != nil {
				faults = errors.Join(faults, fmt.Errorf("%s: %w", name, err))
			}
		}
	}
	if !fits {
		return fmt.Errorf("%v is no %v with %v", value, s.Type, s.Required)
	}
	return faults
}
