// Package client lets a Go program ask an olsdn controller for flows.
//
//	c, err := client.New("https://10.0.254.1:6982", "/etc/phone/identity")
//	flow, err := c.Add(ctx, client.Request{Src: here, Dst: there, Proto: "udp", DstPort: 5004, Kind: "voice"})
//	go c.Keep(ctx, flow) // renews it until ctx ends, and then ends it
package client

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"reflect"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

type (
	// Request says what a flow needs.
	Request = api.LeaseRequest
	// Flow is a request that the controller has accepted, with its id, state and path.
	Flow = api.Lease
	// Error is a refusal. Any other error means that no controller has answered.
	Error = rest.Error
)

// The codes of an Error that an application is likely to act on.
const (
	BadRequest = rest.BadRequest
	NotFound   = rest.NotFound // the flow has ended, or is another's
	Conflict   = rest.Conflict
	NoCapacity = rest.NoCapacity // see Error.Bottleneck
	NoRoute    = rest.NoRoute
	OverQuota  = rest.OverQuota
)

const (
	// retryPause is the pause after a controller has not answered.
	retryPause = time.Second
	// patience is the least time that Keep gives a controller to answer.
	patience = 5 * time.Second
)

// Client is safe for concurrent use.
type Client struct{ rest *rest.Client }

// New returns a client of the controller at an https URL. identity is the folder that
// "olsdn pki issue application" makes. An admin may instead give the path of the
// controller's socket, and no identity.
func New(controller, identity string) (*Client, error) {
	c, err := rest.NewClient(controller, identity)
	if err != nil {
		return nil, err
	}
	return &Client{c}, nil
}

func do[T any](ctx context.Context, c *Client, method, path string, body any) (answer T, err error) {
	err = c.rest.Do(ctx, method, path, body, &answer)
	return answer, err
}

func flowPath(id string) string { return "/v1/flows/" + url.PathEscape(id) }

// Add asks for a flow.
func (c *Client) Add(ctx context.Context, r Request) (Flow, error) {
	return do[Flow](ctx, c, http.MethodPost, "/v1/flows", r)
}

// Get returns a flow as it is now.
func (c *Client) Get(ctx context.Context, id string) (Flow, error) {
	return do[Flow](ctx, c, http.MethodGet, flowPath(id), nil)
}

// List returns the caller's flows, and to an admin everyone's.
func (c *Client) List(ctx context.Context) ([]Flow, error) {
	list, err := do[api.LeaseList](ctx, c, http.MethodGet, "/v1/flows", nil)
	return list.Flows, err
}

// Renew has a flow expire d from now, rounded up to seconds. Zero is its last duration.
func (c *Client) Renew(ctx context.Context, id string, d time.Duration) (Flow, error) {
	return do[Flow](ctx, c, http.MethodPatch, flowPath(id), api.LeaseChange{DurationSeconds: Seconds(d)})
}

// Seconds rounds a duration up, for Request.DurationSeconds.
func Seconds(d time.Duration) uint32 {
	const most = (1<<32 - 1) * time.Second
	return uint32((min(max(d, 0), most) + time.Second - 1) / time.Second)
}

// Join adds receivers to a multicast flow.
func (c *Client) Join(ctx context.Context, id string, receivers ...netip.Addr) (Flow, error) {
	return do[Flow](ctx, c, http.MethodPatch, flowPath(id), api.LeaseChange{Join: receivers})
}

// Leave takes receivers out of a multicast flow.
func (c *Client) Leave(ctx context.Context, id string, receivers ...netip.Addr) (Flow, error) {
	return do[Flow](ctx, c, http.MethodPatch, flowPath(id), api.LeaseChange{Leave: receivers})
}

// End gives a flow up. Its packets go on as ordinary traffic.
func (c *Client) End(ctx context.Context, id string) error {
	return c.rest.Do(ctx, http.MethodDelete, flowPath(id), nil, nil)
}

// Quotas returns the caller's quota, and to an admin everyone's.
func (c *Client) Quotas(ctx context.Context) ([]api.QuotaStatus, error) {
	list, err := do[api.QuotaList](ctx, c, http.MethodGet, "/v1/quotas", nil)
	return list.Quotas, err
}

// Watch calls changed with each flow, and again whenever one is new, differs or has
// ended. Once a controller has answered, Watch outlasts its restarts. It returns
// when ctx ends or the controller refuses.
func (c *Client) Watch(ctx context.Context, changed func(Flow)) error {
	var last api.LeaseList
	for {
		list, err := do[api.LeaseList](ctx, c, http.MethodGet, "/v1/flows?after="+url.QueryEscape(last.Version), nil)
		switch {
		case err == nil:
			tell(last.Flows, list.Flows, changed)
			last = list
		case last.Version == "" || !passing(err):
			return err
		case !pause(ctx, retryPause):
			return ctx.Err()
		}
	}
}

func tell(before, after []Flow, changed func(Flow)) {
	gone := map[string]Flow{}
	for _, f := range before {
		gone[f.ID] = f
	}
	for _, f := range after {
		if !reflect.DeepEqual(gone[f.ID], f) {
			changed(f)
		}
		delete(gone, f.ID)
	}
	for _, f := range before {
		if _, ended := gone[f.ID]; ended {
			f.State, f.Reason = api.Ended, ""
			changed(f)
		}
	}
}

// Keep renews a flow, at once and then until ctx ends, and then ends it. It outlasts a
// controller that is away, or a link that has shrunk, for up to two thirds of the
// duration. It returns early if the flow has expired, or for any other refusal.
func (c *Client) Keep(ctx context.Context, f Flow) error {
	period := max(time.Duration(f.DurationSeconds)*time.Second, time.Second) / 3
	var crowded error // why the last renewal was refused, if for lack of room
	for wait := time.Duration(0); pause(ctx, wait); {
		// A request that is lost must not take the rest of the flow's time.
		attempt, stop := context.WithTimeout(ctx, max(period/2, patience))
		_, err := c.Renew(attempt, f.ID, 0)
		stop()
		switch refusal, _ := errors.AsType[*Error](err); {
		case err == nil:
			wait, crowded = period, nil
		case passing(err):
			wait = min(period, retryPause)
		case refusal.Code == NoCapacity:
			wait, crowded = max(period/10, min(period, retryPause)), err
		default:
			return errors.Join(err, crowded)
		}
	}
	ctx, stop := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer stop()
	return c.End(ctx, f.ID)
}

// passing reports whether the same request may work later.
func passing(err error) bool {
	refusal, is := errors.AsType[*Error](err)
	return !is || refusal.Code == rest.Unavailable || refusal.Code == rest.NoQuorum
}

// pause reports false if ctx has ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
