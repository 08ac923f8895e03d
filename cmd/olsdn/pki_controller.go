package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/authority"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
)

func pkiTokenCommand() *cobra.Command {
	var addresses, at []string
	var valid time.Duration
	cmd := &cobra.Command{
		Use:     "token NAME --address ADDRESS",
		Short:   "Make a one-time token with which a router enrols",
		Example: "  olsdn pki token town-hall --address 10.0.0.7",
		Args:    cobra.ExactArgs(1),
	}
	connect := clientFlags(cmd)
	cmd.Flags().StringSliceVar(&addresses, "address", nil, "the router's OLSR main `address`")
	cmd.Flags().StringSliceVar(&at, "at", nil, "the controllers' `addresses` for the router to try (default: the one asked)")
	cmd.Flags().DurationVar(&valid, "valid", authority.DefaultTokenLife, "how long the token lasts")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if valid < time.Second {
			return fmt.Errorf("--valid: %v is less than a second", valid)
		}
		request := authority.TokenRequest{Name: args[0], ValidSeconds: int64(valid / time.Second)}
		if request.Addrs, err = parseAddresses(addresses); err != nil {
			return err
		}
		for _, text := range at {
			var e config.Endpoint
			if err := e.UnmarshalText([]byte(text)); err != nil {
				return fmt.Errorf("--at: %w", err)
			}
			request.Controllers = append(request.Controllers, netip.AddrPort(e))
		}
		client, err := connect()
		if err != nil {
			return err
		}
		var made authority.NewToken
		if err := client.Do(cmd.Context(), http.MethodPost, "/v1/pki/tokens", request, &made); err != nil {
			return err
		}
		cmd.PrintErrf("Run this on %s, once, before %s:\n", made.Name, made.Expires.Format("2006-01-02 15:04 MST"))
		fmt.Fprintln(cmd.OutOrStdout(), "olsdnd enrol", made.Token)
		return nil
	}
	return cmd
}

func pkiListCommand(caDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the certificates and tokens that the controller and the CA's folder know",
		Args:  cobra.NoArgs,
	}
	connect := clientFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := connect()
		if err != nil {
			return err
		}
		list, asked, err := knownCertificates(cmd.Context(), client, *caDir)
		if err != nil && (asked || len(list.Certificates) == 0) {
			return err
		} else if err != nil {
			cmd.PrintErrf("%v\nThis is the CA's folder alone, which does not know what is revoked.\n", err)
		}
		return printCertificates(cmd.OutOrStdout(), list, asked)
	}
	return cmd
}

// knownCertificates joins the controller's list, if it answered, with the CA's.
func knownCertificates(ctx context.Context, client *rest.Client, caDir string) (list authority.List, asked bool, err error) {
	recorded, err := pki.Recorded(caDir)
	if err != nil {
		return list, false, err
	}
	err = client.Get(ctx, "/v1/pki", &list)
	for _, h := range recorded {
		i := slices.IndexFunc(list.Certificates, func(c authority.Certificate) bool { return c.Key == h.Key })
		if i < 0 {
			list.Certificates = append(list.Certificates, authority.Certificate{Holder: h})
		} else if h.Role == pki.Controller && list.Certificates[i].Role == pki.Router {
			// A stolen controller can sign a router's certificate for its own key, to hide behind.
			list.Certificates[i] = authority.Certificate{Holder: h}
		}
	}
	list.Sort()
	return list, err == nil, err
}

func printCertificates(out io.Writer, list authority.List, asked bool) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ROLE\tNAME\tADDRESSES\tEXPIRES\tSTATE\tID")
	row := func(role pki.Role, name string, addrs []netip.Addr, expires time.Time, state string, id pki.KeyID) {
		date := "-"
		if !expires.IsZero() {
			date = expires.Format(time.DateOnly)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%v\n", pkiCell(string(role)), pkiCell(name),
			pkiCell(strings.Trim(fmt.Sprint(addrs), "[]")), date, state, id)
	}
	for _, c := range list.Certificates {
		state := "good"
		switch {
		case !c.RevokedAt.IsZero():
			state = "revoked"
		case time.Now().After(c.Expires):
			state = "expired"
		case !asked:
			state = "issued"
		}
		row(c.Role, c.Name, c.Addrs, c.Expires, state, c.Key)
	}
	for _, t := range list.Tokens {
		row(tokenRole, t.Name, t.Addrs, t.Expires, "unused", t.ID)
	}
	return table.Flush()
}

// pkiCell keeps a name from acting on the terminal.
func pkiCell(text string) string {
	if text == "" {
		return "-"
	}
	return strings.Trim(fmt.Sprintf("%q", text), `"`)
}

func pkiRevokeCommand(caDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke NAME|ADDRESS|ID|FOLDER",
		Short: "End a certificate's access for ever, or withdraw a token",
		Long: `End a certificate's access for ever, or withdraw a token.

Name it as "olsdn pki list" does, or give the path of its folder or file.
To revoke a controller takes the CA's folder too.`,
		Example: "  olsdn pki revoke town-hall",
		Args:    cobra.ExactArgs(1),
	}
	connect := clientFlags(cmd)
	everywhere := cmd.Flags().Bool("everywhere", false, "have the CA sign it, so that every controller and router of the mesh keeps it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client, err := connect()
		if err != nil {
			return err
		}
		list, _, err := knownCertificates(cmd.Context(), client, *caDir)
		if err != nil {
			return err
		}
		holder, err := findHolder(list, args[0])
		if err != nil {
			return err
		}
		if err := revokeHolder(cmd.Context(), client, holder, *caDir, *everywhere); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Revoked %s %s (%v).\n", pkiCell(string(holder.Role)), pkiCell(holder.Name), holder.Key)
		return nil
	}
	return cmd
}

// tokenRole marks a token among holders.
const tokenRole pki.Role = "token"

// findHolder prefers what is still in force, since a name is often used again.
func findHolder(list authority.List, what string) (pki.Holder, error) {
	for _, t := range list.Tokens {
		list.Certificates = append(list.Certificates,
			authority.Certificate{Holder: pki.Holder{Key: t.ID, Role: tokenRole, Name: t.Name, Addrs: t.Addrs}})
	}
	addr, _ := netip.ParseAddr(what)
	var live, gone []pki.Holder
	for _, c := range list.Certificates {
		switch {
		case c.Name != what && !strings.EqualFold(c.Key.String(), what) && !c.SpeaksFor(addr):
		case c.RevokedAt.IsZero():
			live = append(live, c.Holder)
		default:
			gone = append(gone, c.Holder)
		}
	}
	if len(live) > 1 {
		return pki.Holder{}, fmt.Errorf("%d certificates or tokens match %q: give the id that \"olsdn pki list\" shows", len(live), what)
	} else if found := slices.Concat(live, gone); len(found) > 0 {
		return found[0], nil
	}
	if _, err := os.Stat(what); err == nil {
		return pki.ReadHolder(what)
	}
	var key pki.KeyID
	if key.UnmarshalText([]byte(what)) == nil {
		return pki.Holder{Key: key}, nil
	}
	return pki.Holder{}, fmt.Errorf("%q is no name, address or id in \"olsdn pki list\", and no file", what)
}

func revokeHolder(ctx context.Context, client *rest.Client, h pki.Holder, caDir string, everywhere bool) error {
	if h.Role == tokenRole {
		return client.Do(ctx, http.MethodDelete, "/v1/pki/tokens/"+h.Key.String(), nil, nil)
	}
	revocation := authority.Revocation{Holder: h}
	// Any other key is a controller's, or may be.
	if everywhere || !slices.Contains([]pki.Role{pki.Router, pki.Admin, pki.Application}, h.Role) {
		ca, err := pki.LoadCA(caDir)
		if err != nil {
			return fmt.Errorf("%w\nOnly the CA can revoke a controller, an unknown key, or any everywhere: name its folder with --ca", err)
		}
		if revocation.Notice, err = ca.Revoke(h.Key); err != nil {
			return err
		}
	}
	return client.Do(ctx, http.MethodPost, "/v1/pki/revocations", revocation, nil)
}
