function service = mmaccess_connect(url, varargin)
%MMACCESS_CONNECT Describe an mmaccess service, for the other mmaccess functions.
%   SERVICE = MMACCESS_CONNECT(URL) takes an address such as 'http://127.0.0.1:8000'.
%   Nothing is sent yet.
%
%   SERVICE = MMACCESS_CONNECT(URL, NAME, VALUE, ...) sets
%     'api_key'  the service's key; the default is the variable MMACCESS_API_KEY
%     'timeout'  the most seconds that a request may take; the default is 300
%
%   See also MMACCESS_PUT_STATION, MMACCESS_PUT_CHANNEL, MMACCESS_DETECT.

options = parse_options(varargin);
[key, options] = take_option(options, 'api_key', getenv('MMACCESS_API_KEY'));
[timeout, options] = take_option(options, 'timeout', 300);
unknown = fieldnames(options);
if ~isempty(unknown)
    error('mmaccess:input', 'Expected the options api_key and timeout, got %s.', unknown{1});
end

url = as_text(url, 'the URL');
if isempty(regexpi(url, '^https?://[^/?#\s]+[^?#\s]*$', 'once'))
    error('mmaccess:input', 'Expected a URL such as http://127.0.0.1:8000, got ''%s''.', url);
end
if ~(isnumeric(timeout) && isscalar(timeout) && isreal(timeout) && timeout > 0 && isfinite(timeout))
    error('mmaccess:input', 'Expected the timeout to be a positive number of seconds.');
end
service = struct('url', regexprep(url, '/+$', ''), 'api_key', as_text(key, 'the key'), 'timeout', timeout);
end
