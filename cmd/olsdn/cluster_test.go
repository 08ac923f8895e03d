package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/controller"
)

// runAgainst runs a command line against a controller that gives one answer to all.
func runAgainst(t *testing.T, answer any, args ...string) (string, error) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { rest.Reply(w, answer, nil) }))
	defer server.Close()
	var out strings.Builder
	root := rootCommand()
	root.SetOut(&out)
	root.SetErr(&out)
	root.SetArgs(append(args, "--controller", server.URL))
	err := execute(t.Context(), root)
	return out.String(), err
}

func TestNoQuorumIsBadNews(t *testing.T) {
	if _, err := runAgainst(t, store.Status{}, "cluster", "status"); exitStatus(err) != inspect.BadNews {
		t.Errorf("exit status %d: %v", exitStatus(err), err)
	}
}

func TestCertificatesNamesStayText(t *testing.T) {
	const name, shown = "mill\x1b[2J\nforged", `"mill\x1b[2J\nforged"`
	gateway, member := controller.GatewayStatus{Name: name}, store.MemberStatus{Trouble: name}
	member.Name = name
	for line, answer := range map[string]any{
		"gateway list":         controller.GatewayList{Gateways: []controller.GatewayStatus{gateway}},
		"gateway undrain mill": gateway,
		"cluster status":       store.Status{Quorum: true, Members: []store.MemberStatus{member}},
	} {
		if out, err := runAgainst(t, answer, strings.Fields(line)...); err != nil || strings.Contains(out, "\x1b") || !strings.Contains(out, shown) {
			t.Errorf("%s: %q, %v", line, out, err)
		}
	}
}
