package flows

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/sdn/api"
	product "github.com/olsdn/olsdn/sdn/controller"
)

func TestFlowsQuotasAndPoliciesOutliveAClustersLeader(t *testing.T) {
	t.Parallel()
	leader, ctx := startController(t, 11), t.Context()
	call := add(t, leader.client(pki.Application, "phone"), udpTo(5004, 1e5))
	followers := []*controller{startMember(t, leader.ca, 12), startMember(t, leader.ca, 13)}
	// An election may come between any two requests.
	persist := func(request func() error) { t.Helper(); labtest.Eventually(t, labtest.Patience, request) }
	change := func(at *controller, method, route string, body any) {
		admin := at.rest(pki.Admin, "root")
		persist(func() error { return admin.Do(ctx, method, route, body, nil) })
	}
	for _, f := range followers {
		change(f, http.MethodPost, "/v1/cluster/join", product.JoinRequest{Member: netip.MustParseAddrPort(leader.agents)})
	}
	change(followers[0], http.MethodPut, "/v1/policies/link-cost", policy.Value{Value: new("2 * etx")})
	change(followers[1], http.MethodPatch, "/v1/quotas/tv", api.QuotaChange{Networks: &[]netip.Prefix{}})

	leader.kill()
	for _, f := range followers { // one now steers, and the other passes requests on
		phone, tv := f.client(pki.Application, "phone"), f.client(pki.Application, "tv")
		var renewed client.Flow
		persist(func() (err error) { renewed, err = phone.Renew(ctx, call.ID, 2*time.Hour); return err })
		if renewed.Owner != "phone" || !renewed.Expires.After(call.Expires) {
			t.Errorf("the flow is now %+v", renewed)
		}
		wantRefusal(t, tv.End(ctx, call.ID), client.NotFound)
		if refusal := wantRefusal(t, errorOf(tv.Add(ctx, udpTo(1, 0))), client.OverQuota); !strings.Contains(refusal.Message, "that asks, 127.") {
			t.Errorf("%q does not name the caller's address", refusal.Message)
		}
		var list policy.List
		labtest.Must(t, f.rest(pki.Admin, "root").Get(ctx, "/v1/policies", &list))
		if !slices.ContainsFunc(list.Policies, func(p policy.Status) bool { return p.Value == "2 * etx" }) {
			t.Errorf("the policies are %+v", list)
		}
	}
}
