function station = mmaccess_put_station(service, id, varargin)
%MMACCESS_PUT_STATION Make a station, or change one.
%   STATION = MMACCESS_PUT_STATION(SERVICE, ID, 'devices', K, 'antennas', NR, ...) returns
%   the station as the service now holds it. The other settings are
%     'mirrors'        0 to 6; the default is 2
%     'constellation'  a name such as 'qpsk' (the default), or a vector of complex points
%     'code'           for coded frames, a struct with any of packet_bits, signature and crc
%     'aging'          the channel's alpha per frame
%
%   See also MMACCESS_PUT_CHANNEL, MMACCESS_DELETE_STATION.

settings = parse_options(varargin);
if isfield(settings, 'constellation') && isnumeric(settings.constellation)
    % Cells keep a single point a list in JSON.
    points = double(settings.constellation(:).');
    settings.constellation = struct('real', {num2cell(real(points))}, 'imag', {num2cell(imag(points))});
end
if isfield(settings, 'code') && isstruct(settings.code)
    settings.code = without_empty(settings.code);
end
body = jsonencode(settings, 'ConvertInfAndNaN', false);
station = request(service, 'PUT', station_path(id), struct(), body);
if isstruct(station.constellation)
    station.constellation = complex(station.constellation.real, station.constellation.imag);
end
end
