package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/logs"
	"github.com/olsdn/olsdn/internal/namefile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/controller"
)

func controllerCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Run the mesh's controller",
		Long: `Run the mesh's controller, which gives each new Internet flow a gateway.

It reads the file's controller section. The olsdnd beside it
needs sdn.local_controller; every other router finds it through that one.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runController(cmd, file) },
	}
	cmd.Flags().StringVarP(&file, "file", "f", "/etc/olsdn/olsdn.yaml", "the config `file`")
	return cmd
}

func runController(cmd *cobra.Command, file string) error {
	cfg, warnings, err := config.Load(file)
	for _, w := range warnings {
		cmd.PrintErrln(w)
	}
	if err != nil {
		return err
	}
	settings := cfg.Controller
	if settings == nil {
		settings = config.DefaultController()
	}
	id, err := pki.Load(settings.Identity, pki.Controller)
	if err != nil {
		return fmt.Errorf("%s: controller.identity: %w\nMake one with \"olsdn pki issue controller\"", file, err)
	}
	server := rest.NewServer()
	defer server.Close()
	out := logs.New(cmd.ErrOrStderr(), "")
	defer out.Flush()
	log := overview.LogEvents(server, out.Logger)
	own := cmp.Or(netip.AddrPort(settings.Listen), netip.AddrPortFrom(netip.IPv6Unspecified(), api.DefaultPort))
	stored, err := store.Open(settings.State, store.Config{Name: id.Name, Listen: own, Dial: controller.DialMember(id, own.Addr()), Log: log})
	if err != nil {
		return fmt.Errorf("%s: controller.state: %w", file, err)
	}
	defer stored.Close()
	address := fmt.Sprintf(":%d", api.DefaultPort)
	if listen := netip.AddrPort(settings.Listen); listen.IsValid() {
		address = listen.String()
	}
	// Sessions have keepalives of their own.
	listener, err := (&net.ListenConfig{KeepAlive: -1}).Listen(cmd.Context(), "tcp", address)
	if err != nil {
		return fmt.Errorf("%s: controller.listen: %w", file, err)
	}
	if err := listenForClients(server, settings.API, id, log); err != nil {
		listener.Close()
		return fmt.Errorf("%s: controller.api.%w", file, err)
	}
	if err := startDashboard(cmd.Context(), server, settings.Dashboard, log); err != nil {
		listener.Close()
		return fmt.Errorf("%s: controller.dashboard.%w", file, err)
	}
	serveMetrics, err := openMetrics(cmd.Context(), settings, out)
	if err != nil {
		listener.Close()
		return fmt.Errorf("%s: %w", file, err)
	}
	trusted := isLocal
	if settings.Router.IsValid() {
		trusted = func(router netip.Addr) bool { return router == settings.Router }
	}
	var standbyWait time.Duration
	if settings.Standby {
		standbyWait = settings.StandbyWait
	}
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady) // there may be no systemd
	return controller.Serve(cmd.Context(), listener, id, controller.Config{
		Policy:         gateway.Policy(settings.GatewayPolicy),
		Stickiness:     gateway.Stickiness(settings.GatewayStickiness),
		Avoid:          settings.Avoid,
		Balance:        balanceOf(settings.Balance),
		Failover:       failoverOf(settings.Failover),
		Priorities:     settings.Priorities.Table(),
		StandbyWait:    standbyWait,
		TrustsTopology: trusted,
		Place:          namefile.Follow(cmd.Context(), settings.Dashboard.Names, log).Place,
		API:            server,
		Metrics:        serveMetrics,
		Store:          stored,
	}, log)
}

// listenForClients returns an error that begins with the key at fault.
func listenForClients(server *rest.Server, cfg config.API, id *pki.Identity, log *slog.Logger) error {
	if cfg.Socket != "" {
		err := server.ListenSocket(cfg.Socket)
		if cfg.Socket == config.DefaultAPISocket && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)) {
			log.Warn("no socket for admins: set controller.api.socket to a path that this user can write", "error", err)
		} else if err != nil {
			return fmt.Errorf("socket: %w", err)
		}
	}
	if address := netip.AddrPort(cfg.Listen); address.IsValid() {
		if _, err := server.ListenLoopback(address); err != nil {
			return fmt.Errorf("listen: %w", err)
		}
	}
	if address := netip.AddrPort(cfg.ListenTLS); address.IsValid() {
		if _, err := server.ListenTLS(address, id); err != nil {
			return fmt.Errorf("listen_tls: %w", err)
		}
	}
	return nil
}

// isLocal asks anew each time, since a router's address may come late.
func isLocal(addr netip.Addr) bool {
	addrs, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(addrs, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(addr.AsSlice())
	})
}
