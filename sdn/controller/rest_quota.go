package controller

import (
	"net/http"
	"time"

	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

func (d *leaseDesk) addQuotaRoutes(to *rest.Server) {
	const list, set, reset = "GET /v1/quotas", "PATCH /v1/quotas/{application}", "DELETE /v1/quotas/{application}"
	rest.Handle(to, list, func(r *http.Request) (api.QuotaList, error) {
		return asCaller(d, r, func(who rest.Caller) (api.QuotaList, error) {
			var only []string
			if who.Application {
				only = []string{who.Name}
			}
			return api.QuotaList{Quotas: lease.Statuses(d.store.Content(), time.Now(), only...)}, nil
		})
	})
	rest.HandleBody(to, set, func(r *http.Request, c api.QuotaChange) (api.QuotaStatus, error) {
		return d.changeQuota(r, func(tx *store.Tx, name string) error { return lease.SetQuota(tx, name, c) })
	})
	rest.Handle(to, reset, func(r *http.Request) (api.QuotaStatus, error) {
		return d.changeQuota(r, func(tx *store.Tx, name string) error {
			if _, set := lease.Quotas.Get(tx, name); !set {
				return rest.NotFound.Errorf("no quota is set for %.64q", name)
			}
			lease.Quotas.Delete(tx, name)
			return nil
		})
	})
	rest.Open(to, list)
	rest.Describe(to, list, "List the quotas and their use. An application gets only its own.")
	rest.Describe(to, set, "Change an application's quota, or with * that of all who have none.")
	rest.Describe(to, reset, "Remove a quota, so that the one for * holds, or else the built-in one.")
}

func (d *leaseDesk) changeQuota(r *http.Request, change func(tx *store.Tx, name string) error) (api.QuotaStatus, error) {
	name := r.PathValue("application")
	if err := d.store.Update(r.Context(), func(tx *store.Tx) error { return change(tx, name) }); err != nil {
		return api.QuotaStatus{}, err
	}
	return lease.Statuses(d.store.Content(), time.Now(), name)[0], nil
}
