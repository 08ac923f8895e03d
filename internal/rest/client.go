package rest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/olsdn/olsdn/internal/pki"
)

// maxAnswer holds the largest topology that a controller accepts.
const maxAnswer = 64 << 20

// ErrNoAnswer is within the error of a request that reached no controller.
var ErrNoAnswer = errors.New("no answer from the controller")

// Client calls a controller.
type Client struct {
	target, base string
	http         *http.Client
}

// NewClient returns a client of the controller at target: the path of its
// socket, or an http or https URL. The last needs an identity, the folder with
// an admin's or an application's certificate.
func NewClient(target, identity string) (*Client, error) {
	transport := &http.Transport{DisableKeepAlives: true}
	c := &Client{target: target, base: "http://localhost", http: &http.Client{
		Transport: transport, Timeout: writeTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if secure := strings.HasPrefix(target, "https://"); secure != (identity != "") {
		return nil, fmt.Errorf("%s: an https URL and an identity go together; \"olsdn pki issue admin\" makes one", target)
	} else if secure {
		id, err := pki.Load(identity, pki.Admin, pki.Application)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig = id.ClientConfig(alpn)
	}
	if !strings.Contains(target, "://") {
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", target)
		}
		return c, nil
	}
	u, err := url.Parse(target)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, fmt.Errorf("%q is neither a socket's path nor an http or https URL", target)
	}
	c.base = u.Scheme + "://" + u.Host
	return c, nil
}

// Get reads a route such as "/v1/topology" into answer. A refusal is an *Error.
func (c *Client) Get(ctx context.Context, path string, answer any) error {
	return c.Do(ctx, http.MethodGet, path, nil, answer)
}

// Do is Get for any method. Body and answer may be nil.
func (c *Client) Do(ctx context.Context, method, path string, body, answer any) error {
	var content bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&content).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, &content)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return fmt.Errorf("%w at %s: %w", ErrNoAnswer, c.target, errors.Unwrap(err))
	}
	defer response.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswer))
	if response.StatusCode != http.StatusOK {
		var refusal errorBody
		if decoder.Decode(&refusal) != nil || refusal.Error == nil {
			return fmt.Errorf("%s answered with status %d, and not as a controller does", c.target, response.StatusCode)
		}
		return refusal.Error
	}
	if answer == nil {
		return nil
	}
	if err := decoder.Decode(answer); err != nil {
		return fmt.Errorf("the answer of %s: %w", c.target, err)
	}
	return nil
}
