package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/dashboard"
	"github.com/olsdn/olsdn/internal/logs"
	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/namefile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/textfile"
)

// defaultPageListen is where a dashboard is that no controller serves.
const defaultPageListen = "127.0.0.1:6983"

func dashboardCommand() *cobra.Command {
	var (
		source, listen string
		names          []string
	)
	cmd := &cobra.Command{
		Use:   "dashboard --jsoninfo URL",
		Short: "Show a live map of a plain OLSR mesh in a browser",
		Long: `Show a live map and the upgrade plan of a plain OLSR mesh, from one router's
jsoninfo plugin. It only reads, and nothing need be installed on the router.

A controller serves the whole dashboard by itself, at http://` + config.DefaultAPIListen + `/.`,
		Example: `  olsdn dashboard --jsoninfo 10.0.0.1
  olsdn dashboard --jsoninfo http://10.0.0.1:9090 --names latlon.js --names hosts_olsr`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runPlainDashboard(cmd, source, listen, names) },
	}
	flags := cmd.Flags()
	flags.StringVar(&source, "jsoninfo", "", "the jsoninfo plugin's HOST[:PORT] or `URL`, or that of a NetJSON graph")
	flags.StringVar(&listen, "listen", defaultPageListen, "the `address` and port to serve the page at")
	flags.StringArrayVar(&names, "names", nil, "nameservice's hosts or latlon `file`, or its URL; repeatable (default those in /var/run)")
	_ = cmd.MarkFlagRequired("jsoninfo") // it exists
	cmd.AddCommand(dashboardPasswordCommand())
	return cmd
}

func runPlainDashboard(cmd *cobra.Command, source, listen string, names []string) error {
	ask, shown, err := meshSource(source)
	if err != nil {
		return fmt.Errorf("--jsoninfo: %w", err)
	}
	listener, err := net.Listen("tcp", listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	defer listener.Close()
	ctx, api := cmd.Context(), rest.NewServer()
	out := logs.New(cmd.ErrOrStderr(), "")
	defer out.Flush()
	log := overview.LogEvents(api, out.Logger)
	plain := &dashboard.Plain{Ask: ask, Place: namefile.Follow(ctx, names, log).Place, Log: log}
	if err := plain.Start(ctx, api); err != nil {
		return err
	}
	page := dashboard.New(ctx, dashboard.Config{API: api, Source: shown, Log: log})
	fmt.Fprintf(cmd.OutOrStdout(), "The dashboard is at http://%v/\n", listener.Addr())
	page.Serve(ctx, dashboard.Limit(listener))
	return nil
}

// meshSource asks jsoninfo for the tables that a map needs, unless a URL names a path of its own.
func meshSource(source string) (ask func(context.Context) (*meshfile.Mesh, error), shown string, err error) {
	if strings.Contains(source, "://") {
		u, err := url.Parse(source)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
			return nil, "", fmt.Errorf("%q is not an http or https URL", source)
		}
		if u.Scheme == "https" || strings.Trim(u.Path, "/") != "" {
			return func(ctx context.Context) (*meshfile.Mesh, error) { return meshfile.Get(ctx, u.String()) }, u.Host, nil
		}
		source = u.Host
	}
	if source == "" {
		return nil, "", errors.New("it is empty")
	}
	address := withPort(source, jsonInfoPort)
	return func(ctx context.Context) (*meshfile.Mesh, error) { return meshfile.Ask(ctx, address) }, address, nil
}

// startDashboard adds the page to a controller's API. An error begins with the key at fault.
func startDashboard(ctx context.Context, api *rest.Server, cfg config.Dashboard, log *slog.Logger) error {
	folder := dashboard.Folder(cfg.Folder)
	if err := folder.CheckPassword(); err != nil {
		log.Warn("nobody can log in to the dashboard", "error", err)
	}
	page := dashboard.New(ctx, dashboard.Config{API: api, Folder: folder, Log: log})
	api.SetPage(page)
	if address := netip.AddrPort(cfg.ListenTLS); address.IsValid() {
		listener, err := folder.ListenTLS(address)
		if err != nil {
			return fmt.Errorf("listen_tls: %w", err)
		}
		go page.Serve(ctx, listener)
	}
	return nil
}

func dashboardPasswordCommand() *cobra.Command {
	var folder string
	cmd := &cobra.Command{
		Use:   "password",
		Short: "Set the password of the controller's dashboard",
		Long: `Set the password that lets the controller's dashboard drain gateways and change
policies. Run it on the controller's host. It takes effect at once, and logs
everyone out. It also makes the certificate for HTTPS, if there is none.

It asks for the password, or reads a line from a pipe.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			password, err := readPassword(cmd)
			if err != nil {
				return err
			}
			if err := dashboard.Folder(folder).SetPassword(password); err != nil {
				return err
			}
			fingerprint, err := dashboard.Folder(folder).EnsureCertificate(time.Now())
			if err != nil {
				return fmt.Errorf("the password is set, but there is no certificate for HTTPS: %w", err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "The password is set. Before you accept the certificate in a browser, "+
				"compare its SHA-256 fingerprint:\n%s\n", fingerprint)
			return err
		},
	}
	cmd.Flags().StringVar(&folder, "folder", config.DefaultDashboardFolder, "the `folder` that controller.dashboard.folder names")
	return cmd
}

func readPassword(cmd *cobra.Command) (string, error) {
	in, isFile := cmd.InOrStdin().(*os.File)
	if !isFile || !term.IsTerminal(int(in.Fd())) {
		data, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), 4<<10))
		text, decodeErr := textfile.Decode(data)
		line, _, _ := strings.Cut(text, "\n")
		return line, cmp.Or(err, decodeErr)
	}
	// In raw mode Ctrl-C ends the reading, and the terminal is then put back.
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(int(in.Fd()), before) }() // it may have hung up
	terminal := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{in, cmd.ErrOrStderr()}, "")
	var typed [2]string
	for i, prompt := range []string{"New password: ", "Again: "} {
		if typed[i], err = terminal.ReadPassword(prompt); err != nil {
			return "", errors.New("interrupted: the password is unchanged")
		}
	}
	if typed[0] != typed[1] {
		return "", errors.New("the two differ: the password is unchanged")
	}
	return typed[0], nil
}
