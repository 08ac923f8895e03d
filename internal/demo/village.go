package demo

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"net/http/httputil"
	"path/filepath"
	"strings"
	"time"

	"github.com/olsdn/olsdn/configs"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/dashboard"
	"github.com/olsdn/olsdn/internal/lab"
)

// positions are the latitudes and longitudes of an invented village.
var positions = map[string][2]float64{
	"library": {47.5052, 13.4925}, "school": {47.5070, 13.4975}, "church": {47.5082, 13.5040}, "town-hall": {47.5064, 13.5108},
	"bakery": {47.5030, 13.4982}, "tower": {47.5036, 13.5055}, "mill": {47.5000, 13.5068}, "farm": {47.4992, 13.5135},
	"clinic": {47.4984, 13.5002}, "harbour": {47.4958, 13.5070},
}

// Village returns configs/lab/village.yaml, with each router announcing its name and position.
func Village() (lab.Scenario, error) {
	sc, err := lab.Parse("village.yaml", configs.Village)
	for i, r := range sc.Routers {
		sc.Routers[i].Conf += fmt.Sprintf(`LoadPlugin "olsrd_nameservice.so" {
PlParam "name" %q
PlParam "lat" "%v"
PlParam "lon" "%v"
PlParam "latlon-file" "{dir}/latlon.js"
PlParam "filewrite-interval" "1"
`, r.Name, positions[r.Name][0], positions[r.Name][1])
		for _, file := range []string{"hosts", "services", "macs", "resolv"} {
			sc.Routers[i].Conf += fmt.Sprintf("PlParam \"%s-file\" \"{dir}/nameservice-%[1]s\"\n", file)
		}
		sc.Routers[i].Conf += "}\n"
	}
	return sc, err
}

// Relay shows on a listener of this host what a node serves at an address, until ctx ends.
func Relay(ctx context.Context, listener net.Listener, n *lab.Node, address string) {
	transport := &http.Transport{DialContext: n.DialContext, IdleConnTimeout: 5 * time.Second}
	defer transport.CloseIdleConnections()
	server := &http.Server{ReadHeaderTimeout: 10 * time.Second, Handler: &httputil.ReverseProxy{
		Transport: transport,
		// The name that the browser used stays, for the dashboard to check.
		Rewrite:      func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", address },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	_ = server.Serve(listener) // until it is closed
}

// Stay runs the village, with people downloading, and shows its dashboard on the listener until ctx ends.
func Stay(ctx context.Context, listener net.Listener, out io.Writer) error {
	if err := checkSwitch(); err != nil {
		return err
	}
	sc, err := Village()
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Building a village of %d routers.\n", len(sc.Routers))
	l, err := lab.Start(ctx, sc, lab.Options{})
	if err != nil {
		return err
	}
	defer l.Close()
	controller, password := l.Node("controller"), strings.ToLower(rand.Text()[:12])
	if err := dashboard.Folder(filepath.Join(controller.Dir, "dashboard")).SetPassword(password); err != nil {
		return err
	}
	if err := l.Node(lab.Internet).ServeDownloads(); err != nil {
		return err
	}
	if err := l.WaitConverged(ctx, patience); err != nil {
		return err
	}
	for _, client := range sc.Clients {
		go browse(ctx, l.Node(client.Name))
	}
	fmt.Fprintf(out, "\nThe dashboard is at http://%v/\nIts password is %s\n\nCtrl-C removes the lab.\n", listener.Addr(), password)
	Relay(ctx, listener, controller, config.DefaultAPIListen)
	return nil
}

// browse downloads for a while and pauses, over and over.
func browse(ctx context.Context, client *lab.Node) {
	for lab.Sleep(ctx, mathrand.N(8*time.Second)+time.Second) == nil {
		if downloads, err := download(ctx, []*lab.Node{client}, lab.Endless); err == nil {
			_ = lab.Sleep(ctx, mathrand.N(time.Minute)+20*time.Second)
			_ = downloads[0].Stop() // a failed download is part of village life
		}
	}
}
